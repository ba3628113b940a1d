import numpy as np
import pytest

from cgad.config.root import Config
from cgad.core.series import Runs
from cgad.discovery import find_graph


@pytest.fixture
def simulate():
    """Rows of a linear system, from {(source, target, lag): slope}."""

    def run(slopes, width, rows=1500, seed=0):
        depth = max(lag for *_, lag in slopes)
        matrices = np.zeros((depth + 1, width, width))
        for (source, target, lag), slope in slopes.items():
            matrices[lag, target, source] = slope
        settle = np.linalg.inv(np.eye(width) - matrices[0])
        values = np.random.default_rng(seed).standard_normal((rows + 50, width))
        for row in range(depth, len(values)):
            past = sum(matrices[lag] @ values[row - lag] for lag in range(1, depth + 1))
            values[row] = settle @ (values[row] + past)
        return values[50:]

    return run


@pytest.fixture
def plant(simulate):
    """Five signals with memory, lagged links and a same-row collider; and their true links."""
    slopes = {(i, i, 1): 0.5 for i in range(5)}
    slopes |= {(0, 1, 1): 0.8, (1, 2, 2): -0.6, (2, 4, 0): 0.6, (3, 4, 0): 0.7}
    return simulate(slopes, 5), set(slopes)


@pytest.fixture
def find():
    """The graph of an array, a list of them or ``Runs``, with these discovery settings."""

    def run(data, kind="pcmci_plus", rules=None, known=None, **settings):
        if not isinstance(data, Runs):
            data = Runs.from_arrays(data if isinstance(data, list) else [data])
        config = Config(discovery={"kind": kind, **settings}, graph=rules or {})
        graph = find_graph(data, config, known)
        assert graph.signals == data.signals.names
        return graph

    return run


@pytest.fixture
def links(find):
    """As ``find``, but the set of (source, target, lag) by position."""
    return lambda *args, **options: {
        (int(link.source), int(link.target), link.lag) for link in find(*args, **options).links
    }
