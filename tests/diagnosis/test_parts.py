"""The numerical parts, each against an independent truth."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cgad.config.diagnosis import BrokenLinksConfig, OriginConfig, PropagationConfig
from cgad.core.evidence import Evidence, Trace
from cgad.core.series import Runs
from cgad.diagnosis import Diagnoser, links
from cgad.diagnosis.mechanisms import MOST_PARENTS, Mechanisms
from cgad.diagnosis.origin import _settle
from cgad.diagnosis.propagation import propagator, surprise
from cgad.diagnosis.structure import upstream
from cgad.diagnosis.yardstick import SPANS, Yardstick, window_means
from cgad.graph import Graph, Link

seeds = st.integers(0, 10_000)
FORK = Graph("abc", [Link("a", "b", 0), Link("a", "c", 1), Link("b", "c", 0)])


def random_drives(seed):
    return (np.random.default_rng(seed).random((7, 7)) < 0.25) & ~np.eye(7, dtype=bool)


def fork(rows=4000):
    values = np.random.default_rng(0).normal(size=(rows, 3))
    values[:, 1] += 0.8 * values[:, 0]
    values[1:, 2] += values[:-1, 0] - 0.5 * values[1:, 1]
    return Runs.from_arrays([values], "abc")


def trace_of(values, scores=None, changes=None):
    scores = np.zeros(values.shape) if scores is None else scores
    evidence = Evidence(values[:, None], links=changes)
    rows = np.zeros(len(values))
    return Trace(values, np.isfinite(values), evidence, scores, rows, rows > 0)


@given(seeds)
def test_propagation_satisfies_its_recursion_on_cyclic_graphs(seed):
    drives, own = random_drives(seed), np.random.default_rng(seed).random(7)
    scores = propagator(drives, 0.4) @ own
    children = [scores[row].mean() if row.any() else 0 for row in drives]
    assert scores == pytest.approx(own + 0.4 * np.array(children))


def test_surprise_is_the_log_of_the_tail_and_has_no_ceiling():
    z = np.array([0.0, 1.0, 5.0, 100.0])
    assert surprise(z) == pytest.approx(-stats.norm.logsf(z) - np.log(2))


@given(seeds)
def test_upstream_is_a_signal_and_its_ancestors(seed):
    drives = random_drives(seed)
    assert set(np.flatnonzero(upstream(drives, 2))) == {2} | nx.ancestors(nx.DiGraph(drives), 2)


@given(seeds)
def test_no_blame_is_lost_or_made_on_its_way_up(seed):
    random = np.random.default_rng(seed)
    blame = random.random(7)
    kept = _settle(blame, random_drives(seed) * random.random((7, 7)))
    assert kept.min() >= 0
    assert kept.sum() == pytest.approx(blame.sum())


@given(st.integers(1, 40), st.sampled_from(SPANS))
def test_window_means_equal_rolling_sums(rows, span):
    values = np.random.default_rng(rows).normal(size=(rows, 2))
    sums = pd.DataFrame(values).rolling(span, min_periods=1).sum().to_numpy()
    assert window_means(values, span) == pytest.approx(sums / span)


def test_mechanisms_equal_least_squares_even_with_a_wild_row():
    data = fork()
    values = data.values
    truth = sm.OLS(values[1:, 2], sm.add_constant(np.c_[values[:-1, 0], values[1:, 1]])).fit()
    values[100, 0] = 1e6
    mechanisms = Mechanisms.fit(data, FORK)
    assert mechanisms.weights[2] == pytest.approx(truth.params[1:], abs=2e-3)
    assert mechanisms.noise[2] == pytest.approx(truth.resid.std(), rel=0.01)


def test_of_too_many_parents_the_one_that_matters_is_kept():
    values = np.random.default_rng(0).normal(size=(500, 2 * MOST_PARENTS))
    values[:, 0] += 3 * values[:, -1]
    data = Runs.from_arrays([values])
    names = data.signals.names
    mechanisms = Mechanisms.fit(data, Graph(names, [Link(name, names[0]) for name in names[1:]]))
    assert mechanisms.sources.shape[1] == MOST_PARENTS
    assert mechanisms.sources[0, mechanisms.weights[0].argmax()] == len(names) - 1


def test_a_misreading_is_standard_normal_until_a_sensor_is_biased():
    data = fork()
    mechanisms, rows = Mechanisms.fit(data, FORK), np.arange(len(data))

    def tested(values):
        z = mechanisms.residuals(values, data.observed, rows, rows)[0] / mechanisms.noise
        return z, *mechanisms.misreadings(z, mechanisms.noise, np.full(len(z), 1 / len(z)))

    _, errors, advantage = tested(data.values)
    assert errors.std(axis=0) == pytest.approx(1, abs=0.03)
    assert advantage.max() < 0.1
    z, errors, advantage = tested(data.values + np.array([3, 0, 0]))
    assert errors[:, 0].mean() == pytest.approx(np.linalg.norm(z.mean(axis=0)), rel=0.01)
    assert advantage.argmax() == 0


def test_spreads_of_white_noise_follow_the_normal_law_even_with_a_wild_row():
    data = fork(20_000)
    data.values[100, 0] = 1e6
    yardstick = Yardstick.fit(data, data, Mechanisms.fit(data, FORK))
    assert yardstick.spreads[:, 0, 0] == pytest.approx(np.array(SPANS) ** -0.5, rel=0.12)
    assert yardstick.change[0] == pytest.approx(2**0.5, rel=0.03)


def test_a_changed_coefficient_has_the_t_value_of_a_regression(monkeypatch):
    monkeypatch.setattr(links, "BEND", 0)
    monkeypatch.setattr(links, "MOST_MEMORY", 0)
    data = fork()
    mechanisms = Mechanisms.fit(data, FORK)
    values = data.values[:300].copy()
    values[:, 1] *= -2
    moved = values[:, 1] - mechanisms.weights[1, 0] * values[:, 0]
    truth = sm.OLS(moved, sm.add_constant(values[:, 0])).fit().tvalues[1]
    changes = links.coefficient_changes(mechanisms, trace_of(values), 0)
    assert changes.strengths[0] * links.BROKEN == pytest.approx(abs(truth), rel=1e-3)


def test_propagation_credits_a_parent_but_lets_the_fault_stay_first():
    data = fork(200)
    scores = np.tile([1.0, 1.0, 6.0], (5, 1))
    why = Diagnoser.fit(PropagationConfig(), data, FORK, ()).explain(
        trace_of(data.values[:5], scores), 0
    )
    own = surprise(scores[0])
    assert why.causes.index[0] == "c"
    assert why.causes["b"] == pytest.approx(own[1] + 0.1 * own[2])


@pytest.mark.parametrize(("end", "first"), [("target", "c"), ("source", "b")])
def test_a_model_s_own_broken_links_rank_the_signals(end, first):
    data = fork(200)
    changes = np.array([[np.nan] * 3, [0.5, 0.0, 3.0], [0.5, 1.2, 3.0]])
    diagnoser = Diagnoser.fit(BrokenLinksConfig(end=end), data, FORK, FORK.links)
    why = diagnoser.explain(trace_of(data.values[:3], changes=changes), 0)
    assert why.causes.index[0] == first
    assert why.links[["source", "target", "lag"]].to_numpy().tolist() == [
        ["b", "c", 0],
        ["a", "c", 1],
    ]
    assert why.links["strength"][0] == pytest.approx(6**0.5)


@pytest.mark.parametrize(
    ("part", "name", "damage"),
    [
        ("mechanisms", "sources", lambda sources: sources + 3),
        ("mechanisms", "noise", lambda noise: noise[1:]),
        ("yardstick", "spreads", lambda spreads: spreads[1:]),
    ],
)
def test_a_stored_reference_of_the_wrong_shape_is_refused(part, name, damage):
    data = fork(200)
    tree = Diagnoser.fit(OriginConfig(), data, FORK, ()).state_dict()
    tree[part][name] = damage(tree[part][name])
    with pytest.raises(ValueError, match="do not match its signals"):
        Diagnoser.load(tree, OriginConfig(), data.signals, FORK, ())
