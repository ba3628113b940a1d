import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cgad.config.data import DataConfig
from cgad.io import load_table
from cgad.io.table import Table
from cgad.preprocessing import Preparer
from cgad.storage.state_dicts import seal, unseal


class Kit:
    """Draws signals, and prepares them."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.rows = int(self.rng.integers(3000, 6000))
        self.unit = 10 ** self.rng.uniform(-4, 4)

    def noise(self):
        return self.rng.normal(size=self.rows)

    def autoregression(self, memory):
        noise = self.rng.normal(size=self.rows + 1000)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[1000:]

    def frame(self, **columns):
        return pd.DataFrame(columns, pd.date_range("2025-01-06", periods=self.rows, freq="min"))

    @staticmethod
    def fit(frame, **options):
        return Preparer.fit([frame], DataConfig(**{"recognise": True} | options))

    @staticmethod
    def table(preparer, source):
        config = preparer.timeline.config
        table = Table.of(load_table(source, config, preparer.schema), config, preparer.schema, {})
        return preparer.timeline.mark_runs(table, {})

    def rows_of(self, preparer, source, state=None):
        return preparer.transform(self.table(preparer, source), {} if state is None else state)

    @staticmethod
    def stored(state):
        """A state dict after a trip through its stored form."""
        return unseal(*seal({"state": state}, "test", 1))["state"]


@pytest.fixture(params=range(5))
def drawn(request):
    return Kit(request.param)


@pytest.fixture
def kit():
    return Kit(0)
