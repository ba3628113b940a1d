import numpy as np
import pytest

from cgad.config import Config
from cgad.core.series import Runs
from cgad.graph import Graph
from cgad.models.base import Job
from cgad.models.registry import create_model


@pytest.fixture(scope="session")
def fitted():
    """Fit a model alone on one run, and give it with a function that prepares new rows."""

    def fit(values, links=(), **settings):
        data = Runs.from_arrays([np.asarray(values)], list(getattr(values, "columns", ())))
        config = Config.model_validate({"model": settings})
        model = create_model(config.model, data.signals, Graph(data.signals.names, links))
        model.fit(Job(data, np.zeros(len(data), dtype=bool), config, train=None))
        return model

    return fit


@pytest.fixture(scope="session")
def evidence_of():
    """A model's evidence for raw rows, NaN in a gap, as a run of its own unless given a state."""

    def step(model, values, state=None):
        values = np.asarray(values)
        prepared = np.nan_to_num((values - model.signals.centre) / model.signals.scale)
        return model.step(prepared, np.isfinite(values), {} if state is None else state)

    return step
