import pytest

from cgad.config.root import Config
from cgad.core.series import Runs
from cgad.discovery import find_graph
from tests.discovery.systems import PLANT, linear_system


@pytest.fixture
def simulate():
    return linear_system


@pytest.fixture
def plant(simulate):
    """Five signals with memory, lagged links and a same-row collider; and their true links."""
    return simulate(PLANT, 5), set(PLANT)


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
