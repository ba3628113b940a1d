from functools import partial

import numpy as np
import pytest

from cgad.config import Config
from cgad.core.series import Runs
from cgad.graph import Graph, Link
from cgad.models.base import Job
from cgad.models.registry import create_model


@pytest.fixture(scope="session")
def fit():
    """Fit a model section on rows whose columns are named a, b, c..., with the real trainer."""

    def train(config, *arguments):
        from cgad.training.process_group import train_network

        train_network(config, *arguments)

    def fit(model, rows, links=(), epochs=2, observed=None):
        config = Config(model=model, training={"epochs": epochs, "learning_rate": 0.01})
        data = Runs.from_arrays([rows], "abcdefgh"[: rows.shape[1]])
        if observed is not None:
            data.observed[:] = observed
        job = Job(data, np.arange(len(rows)) >= 0.75 * len(rows), config, partial(train, config))
        graph = Graph(data.signals.names, [Link(*link) for link in links])
        fitted = create_model(config.model, data.signals, graph)
        fitted.fit(job)
        return fitted, job

    return fit


@pytest.fixture(scope="session")
def evidence_of():
    """A model's evidence for complete rows in the units that it was fitted in."""

    def evidence_of(model, rows):
        values = (rows - model.signals.centre) / model.signals.scale
        return model.step(values, np.ones(values.shape, dtype=bool), {})

    return evidence_of


@pytest.fixture(scope="session")
def bent():
    """Rows of a uniform root a, b = a squared and c = 2 a one row earlier, with noise of 0.1."""

    def bent(rows, seed=0):
        random = np.random.default_rng(seed)
        a, noise = random.uniform(-2, 2, rows), random.normal(0, 0.1, (2, rows))
        return np.column_stack([a, a**2 + noise[0], 2 * np.roll(a, 1) + noise[1]])

    bent.links = (("a", "b", 0), ("a", "c", 1))
    return bent
