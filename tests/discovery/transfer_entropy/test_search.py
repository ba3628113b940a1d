"""The Kraskov estimator against its definition, the Gaussian closed form and pyif."""

import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma

from cgad.config.discovery import GraphConfig, TransferEntropyConfig
from cgad.core import notes
from cgad.core.series import Runs
from cgad.discovery.knowledge import allowed_links
from cgad.discovery.problem import Problem
from cgad.discovery.transfer_entropy.kraskov import local_information
from cgad.discovery.transfer_entropy.search import transfer_entropy
from cgad.errors import ConfigError

KIND = "transfer_entropy"


def nats(values, **settings):
    data = Runs.from_arrays([values])
    allowed = allowed_links(GraphConfig(), data.signals.names, 1)
    problem = Problem(data, np.arange(values.shape[1]), allowed)
    return transfer_entropy(problem, TransferEntropyConfig(**settings)).blocks.mean(axis=0)[..., 1]


@given(st.integers(0, 2**16), st.integers(8, 120), st.integers(1, 5), st.integers(1, 11))
def test_equals_the_definition(seed, rows, k, sources):
    points = np.random.default_rng(seed).standard_t(2, (rows, 2 + sources)).astype(np.float32)
    x, z, *ys = np.abs(points.T[:, :, None] - points.T[:, None])
    expected = []
    for y in ys:
        radius = np.sort(np.maximum.reduce([x, z, y]), axis=1)[:, k, None]
        counts = [(d < radius).sum(axis=1) for d in (z, np.maximum(x, z), np.maximum(y, z))]
        expected.append(digamma(k) + [1, -1, -1] @ digamma(counts))
    found = local_information(points[:, 0], points[:, 1], points[:, 2:], k)
    assert found == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize("slope", [0.0, 0.4, 0.8, 1.5])
def test_matches_the_gaussian_closed_form(simulate, slope):
    found = nats(simulate({(1, 1, 1): 0.5, (0, 1, 1): slope}, 2, rows=12_000))
    assert found[0, 1] == pytest.approx(0.5 * np.log(1 + slope**2), abs=0.02)
    assert found[1, 0] == pytest.approx(0, abs=0.02)


@pytest.mark.filterwarnings("ignore:nopython is set")
def test_matches_pyif_and_can_use_it(simulate):
    peer = pytest.importorskip("PyIF.te_compute")
    values = simulate({(1, 1, 1): 0.5, (0, 1, 1): 0.8}, 2, rows=2000)
    source, target = (values / values.std(axis=0)).T.copy()
    theirs = [peer.te_compute(target, source, k=3), peer.te_compute(source, target, k=3)]
    assert nats(values)[[0, 1], [1, 0]] == pytest.approx(theirs, abs=0.05)
    assert nats(values, estimator="pyif")[[0, 1], [1, 0]] == pytest.approx(theirs, abs=0.01)


def test_a_missing_extra_is_named(plant, links, monkeypatch):
    monkeypatch.setitem(sys.modules, "PyIF.CPU_TE", None)
    with pytest.raises(ConfigError, match=r"cgad\[pyif\]"):
        links(plant[0], KIND, estimator="pyif")


def test_ties_and_scales_give_no_false_link_and_lose_no_true_one(simulate, links):
    values = simulate({(0, 1, 1): 1.0, (2, 3, 1): 1.2}, 9, rows=2000)
    values[:, 0] *= 1000
    values[:, 2:4] = values[:, 2:4].round()
    values[:, 4:6] = values[:, 4:6] > 0
    values[1:, 6] = (values[:-1, 4] > 0) ^ (values[1:, 6] > 1.3)
    values[:, 7] = 5
    values[:, 8] = values[:, 8] > 2.5
    assert links(values, KIND) == {(0, 1, 1), (2, 3, 1), (4, 6, 1)}
    found = nats(values)
    assert np.abs(found[[4, 5], [5, 4]]).max() < 0.05
    assert not found[7].any() and not found[:, 7].any()


def test_weights_are_scaled_and_a_longer_lag_is_found(simulate, find):
    graph = find(simulate({(0, 1, 1): 1.5, (0, 2, 3): 0.8}, 3), KIND, max_lag=3)
    weights = {link[:3]: link.weight for link in graph.links}
    assert weights["0", "1", 1] == 1 > weights["0", "2", 3] > 0


def test_the_significance_test_finds_a_link_under_the_threshold(simulate, links):
    values = simulate({(0, 1, 1): 0.35, (2, 2, 1): 0.9, (3, 3, 1): 0.9}, 4, rows=6000)
    with notes.collect() as said:
        assert links(values, KIND, threshold=0.1) == set()
    assert "discovery.alpha" in said[0]
    assert links(values, KIND, alpha=0.001) == {(0, 1, 1)}
    assert links(values, KIND) == {(0, 1, 1)}


def test_the_automatic_threshold_doubts_every_link_among_independent_signals(simulate, find):
    values = simulate({(i, i, 1): memory for i, memory in enumerate([0, 0.5, 0.9, 0.99] * 2)}, 8)
    values[:, 4:] = values[:, 4:].round()
    with notes.collect() as said:
        graph = find(values, KIND)
    assert 0 < len(graph.links) <= 4 and "clear of chance" in said[0]
    assert max(link.confidence for link in graph.links) < 0.5


def test_confidence_is_lower_for_a_link_that_holds_in_a_few_blocks(simulate, find):
    values = simulate({(0, 1, 1): 1.0}, 4, rows=2000)
    values[1:300, 3] += 8 * values[:299, 2]
    confidence = {link[:2]: link.confidence for link in find(values, KIND, threshold=0.05).links}
    assert confidence["0", "1"] == 1 > confidence["2", "3"]


def test_threads_change_nothing(plant, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(nats(plant[0], chunk_rows=300))
    assert np.array_equal(*results)
