"""Links of slow signals, weighed on means of rows."""

import numpy as np
import pytest

from benchmarks import graphs
from cgad.core.series import Runs
from cgad.discovery import time_scales
from cgad.discovery.problem import Edge, Problem
from cgad.graph import Link, parents_of
from cgad.metrics.structure import linked_pairs, pair_f1

SETTINGS = {"orient": True, "min_confidence": 0.7, "unoriented": "both"}


@pytest.fixture
def with_and_without(find, monkeypatch):
    def both(values, rules=None):
        found = find(values, "fges", rules, **SETTINGS)
        with monkeypatch.context() as patch:
            patch.setattr(time_scales, "HALVINGS", 0)
            return found, find(values, "fges", rules, **SETTINGS)

    return both


def test_flows_get_a_truer_graph_and_the_same_inputs(with_and_without):
    gains = []
    for seed in range(6):
        values, slopes = graphs.flows(np.random.default_rng(seed))
        truth = {(str(a), str(b)) for a, b in np.argwhere(slopes)}
        found, plain = with_and_without(values)
        assert list(map(set, parents_of(found))) == list(map(set, parents_of(plain)))
        after, before = (pair_f1(linked_pairs(g), truth)["directed_f1"] for g in (found, plain))
        gains.append(after - before)
    assert np.mean(gains) > 0.08


def test_quick_signals_are_weighed_on_their_rows_alone(simulate, with_and_without):
    found, plain = with_and_without(simulate({(0, 1, 1): 0.1, (1, 2, 0): 0.5, (0, 0, 1): 0.5}, 3))
    assert len(found.links) and found.to_frame().equals(plain.to_frame())


def test_a_loop_of_slow_signals_keeps_both_directions(simulate, find):
    slopes = {(0, 0, 1): 0.97, (1, 1, 1): 0.97, (0, 1, 1): 0.04, (1, 0, 1): -0.04}
    graph = find(simulate(slopes, 2, rows=20_000), "fges", **SETTINGS)
    assert linked_pairs(graph) == {("0", "1"), ("1", "0")}


@pytest.mark.parametrize(
    ("source", "expected"), [(0, [(True, 1), (True, 0)]), (1, [(False, 1), (False, 1)])]
)
def test_a_same_row_link_that_keeps_both_directions_is_unoriented(source, expected):
    walks = np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=0)  # Halved only once.
    problem = Problem(Runs.from_arrays([walks]), np.arange(2), np.ones((2, 2, 2), dtype=bool))
    links = [Link("0", "1", 0, 0.9, True, 1.0), Link("1", "0", 0, 0.9, True, 0.0)]
    weighed = time_scales.over_time_scales(
        links, problem, lambda _: [Edge(source, 1 - source, 0, 0.9)]
    )
    assert [(link.oriented, link.confidence) for link in weighed] == expected


def test_rules_hold_at_every_time_scale(simulate, with_and_without):
    values = simulate({(0, 0, 1): 0.97, (1, 1, 1): 0.9, (0, 1, 0): 0.5}, 2, rows=4000)
    assert linked_pairs(with_and_without(values)[0]) == {("0", "1")}
    assert ("0", "1") not in linked_pairs(with_and_without(values, {"forbidden": ["0 -> 1"]})[0])


def test_means_stay_within_their_run_and_skip_gaps():
    runs = Runs.from_arrays([np.zeros((rows, 1)) for rows in (3, 1, 6)])
    observed = np.array([1, 1, 1, 1, 0, 1, 1, 0, 0, 0], dtype=bool)[:, None]
    halved = time_scales.pairwise_means(
        Runs(np.arange(10.0)[:, None], observed, runs.bounds, runs.signals)
    )
    assert halved.values[:3, 0].tolist() == [0.5, 5, 6]
    assert halved.observed[:, 0].tolist() == [True, True, True, False]
    assert halved.bounds.tolist() == [0, 1, 4]
