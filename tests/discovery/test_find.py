"""What holds for every search: awkward data, runs, and the user's knowledge."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgad.config.root import Config
from cgad.core import notes
from cgad.core.series import Runs
from cgad.discovery import find_graph, time_estimate
from cgad.discovery.find import METHODS
from cgad.errors import ConfigError, DataError
from cgad.graph import Graph

every_search = pytest.mark.parametrize("kind", METHODS)


@pytest.fixture
def pair(simulate):
    return simulate({(0, 0, 1): 0.5, (0, 1, 1): 0.9}, 3, rows=600)


@every_search
def test_copies_sums_constants_and_counters_hide_no_link(pair, links, kind):
    a, b, c = pair.T
    extras = [3 * a + 1, a + c, np.full(600, 7.0), c > 1, np.arange(600.0)]
    found = links(np.column_stack([a, b, c, *extras]), kind)
    assert (0, 1, 1) in found
    assert not [link for link in found if 5 in link[:2]]


def test_a_copy_or_sum_is_the_child_of_its_terms(pair, links):
    with notes.collect() as said:
        found = links(np.c_[pair, -2 * pair[:, 0], pair[:, 1] + pair[:, 2]])
    assert {link for link in found if max(link[:2]) > 2} == {(0, 3, 0), (1, 4, 0), (2, 4, 0)}
    assert "'3', '4'" in said[0]


def test_a_delayed_copy_and_a_counter_keep_their_links(simulate, links):
    values = simulate({(0, 1, 2): 0.9}, 2)
    found = links(np.c_[values[1:], values[:-1, 0], np.arange(len(values) - 1)])
    assert {(0, 1, 2), (0, 2, 1), (3, 3, 1)} <= found


@every_search
def test_one_signal(pair, links, kind):
    assert links(pair[:, :1], kind) == (set() if kind == "transfer_entropy" else {(0, 0, 1)})
    assert links(np.ones((50, 1)), kind) == set()


@every_search
def test_more_signals_than_rows(links, kind):
    values = np.random.default_rng(0).standard_normal((24, 30))
    values[1:, 29] = values[:-1, 0] + 0.01 * values[1:, 29]
    assert (0, 29, 1) in links(values, kind, max_lag=1)


@every_search
def test_no_lag_crosses_runs(links, kind):
    # Signal 1 begins each run far out, where signal 0 ended the run before.
    random = np.random.default_rng(0)
    runs = random.standard_normal((150, 4, 2))
    runs[1:, 0, 1] = runs[:-1, -1, 0] = 10 * random.standard_normal(149)
    assert (0, 1, 1) in links(runs.reshape(-1, 2), kind, max_lag=1)
    assert (0, 1, 1) not in links([*runs, runs[0, :1]], kind, max_lag=1)


@every_search
def test_runs_of_one_row_allow_only_same_row_links(simulate, links, kind):
    values = simulate({(0, 1, 0): 0.9}, 2, rows=100)
    with notes.collect() as said:
        found = links(list(values[:, None]), kind)
    assert "too short" in said[0]
    assert {lag for *_, lag in found} == ({0} if METHODS[kind].same_row else set())


@pytest.mark.parametrize("share", [0.02, 0.15])
def test_gaps(pair, links, share):
    data = Runs.from_arrays([pair])
    observed = np.random.default_rng(0).random(pair.shape) > share
    last_seen = np.maximum.accumulate(observed * np.arange(len(pair))[:, None])
    filled = np.take_along_axis(data.values, last_seen, axis=0)
    assert (0, 1, 1) in links(replace(data, values=filled, observed=observed))


def test_a_long_outage_adds_no_link(pair, links):
    data = Runs.from_arrays([pair])
    data.values[100:250], data.observed[100:250] = 3.0, False
    assert links(data, alpha=0.001) == {(0, 0, 1), (0, 1, 1)}


@every_search
def test_units_change_nothing(pair, find, kind):
    plain, scaled = find(pair, kind), find(pair * [1e-9, 1e12, -3], kind)
    assert [link[:3] for link in plain.links] == [link[:3] for link in scaled.links]
    weights = [[abs(link.weight) for link in graph.links] for graph in (plain, scaled)]
    assert weights[0] == pytest.approx(weights[1], abs=1e-6)


@given(
    st.sampled_from(list(METHODS)),
    st.integers(0, 2**16),
    st.lists(st.integers(1, 25), min_size=1, max_size=4),
    st.integers(1, 8),
)
def test_any_small_table_gives_a_graph_or_a_clear_error(kind, seed, lengths, width):
    random = np.random.default_rng(seed)
    values = random.random((sum(lengths), 3)) < random.random(3)
    values = values.cumsum(axis=0) % random.integers(2, 9) @ random.integers(-1, 2, (3, width))
    data = Runs.from_arrays(np.split(values, np.cumsum(lengths)[:-1]))
    try:
        graph = find_graph(data, Config(discovery={"kind": kind}))
    except DataError:
        assert len(data) < 8
    else:
        moving = {data.signals.names[at] for at in np.flatnonzero(data.signals.varying)}
        assert all({link.source, link.target} <= moving for link in graph.links)


def test_none_and_full(pair, links):
    assert links(pair, "none") == set()
    assert len(links(pair, "full", max_lag=2)) == 6 + 2 * 9
    assert len(links(pair, "full", max_lag=1, same_row=False)) == 9


@pytest.mark.parametrize("kind", [*METHODS, "none", "full"])
def test_required_and_forbidden_links(pair, links, kind):
    rules = {"required": ["2 -> 0", [2, 1, 5]], "forbidden": [{"source": 0, "target": 1}]}
    found = links(pair, kind, rules)
    assert {(2, 0, 0), (2, 1, 5)} <= found
    assert not [link for link in found if link[:2] == (0, 1)]


def test_a_forbidden_lag_leaves_the_others_and_is_no_condition(pair, links):
    assert {link for link in links(pair, rules={"forbidden": [[0, 1, 1]]}) if link[:2] == (0, 1)}
    rules = {"required": ["1 -> 2"], "forbidden": [[1, 2, 0]]}
    assert links(pair, "none", rules) == {(1, 2, 1)}


@pytest.mark.parametrize("kind", ["pcmci", "pcmci_plus", "pc", "fges"])
@pytest.mark.parametrize("rules", [{"forbidden": ["0 -> 1"]}, {"required": ["1 -> 0"]}])
def test_a_rule_fixes_a_direction(simulate, find, kind, rules):
    graph = find(simulate({(0, 1, 0): 0.8}, 2), kind, rules, max_lag=0, unoriented="drop")
    assert graph.links == (("1", "0", 0, pytest.approx(0.62, abs=0.05), True),)


def test_bad_rules_are_refused(pair, find):
    data = Runs.from_arrays([pair], ["valve", "flow", "level"])
    with pytest.raises(ConfigError, match="graph.required names 'flw'.*Did you mean 'flow'"):
        find(data, rules={"required": ["valve -> flw"]})
    with pytest.raises(ConfigError, match="both graph.required and graph.forbidden"):
        find(data, rules={"required": [["valve", "flow", 1]], "forbidden": ["VALVE -> flow"]})
    with pytest.raises(ValueError, match="cannot drive itself"):
        find(data, rules={"required": [["flow", "flow", 0]]})


def test_a_known_graph_is_used_as_given(pair, find):
    data = Runs.from_arrays([pair], ["valve", "flow", "level"])
    cycle = [("flow", "level", 0, 0.5), ("level", "flow", 0)]
    assert set(find(data, known=Graph(["flow", "level"], cycle)).links) == {
        ("flow", "level", 0, 0.5, True),
        ("level", "flow", 0, 1.0, True),
    }
    shouted = Graph([" FLOW", "level"], [(" FLOW", "level")])
    assert find(data, known=shouted).links[0].source == "flow"


def test_unknown_names_in_a_known_graph(pair, find):
    data, names = Runs.from_arrays([pair], ["valve", "flow", "level"]), ["flow", "level", "valv"]
    with notes.collect() as said:
        graph = find(data, known=Graph(names, [("flow", "level"), ("valv", "flow")]))
    assert len(graph.links) == 1
    assert "1 of its 2 links" in said[0]
    with pytest.raises(DataError, match="none of its links.*Did you mean 'valve'"):
        find(data, known=Graph(names, [("valv", "flow")]))


def test_too_large_a_search_is_refused(find):
    values = np.random.default_rng(0).standard_normal((3000, 20))
    with pytest.raises(ConfigError, match="Lower discovery.max_lag"):
        find(values, max_lag=1000)


def test_no_lagged_copy_of_the_rows_is_made(find):
    data = Runs.from_arrays([np.random.default_rng(0).standard_normal((400_000, 10))])
    find(data.select(np.arange(len(data)) < 100))
    tracemalloc.start()
    find(data, max_lag=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * data.values.nbytes  # A copy at the 7 lags tested would be 7 times.


def test_long_work_says_so_early(monkeypatch):
    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr(
        time_estimate, "time", type("Clock", (), {"monotonic": lambda: next(clock)})
    )
    with notes.collect() as said:
        steps = time_estimate.estimating_time(range(720), 720, "Counting", "Count less.")
        assert [next(steps) for _ in range(3)] == [0, 1, 2]
        steps.close()
    assert said == ["Counting will take about 2.0 hours. Count less."]
