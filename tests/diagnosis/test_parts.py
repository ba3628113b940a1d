"""The numerical parts, each against an independent truth."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from cgad.config import Config
from cgad.config.diagnosis import BrokenLinksConfig, OriginConfig, PropagationConfig
from cgad.core.evidence import Evidence, Trace
from cgad.core.series import Runs
from cgad.diagnosis import Diagnoser, departures, links
from cgad.diagnosis.baseline import SPANS, tail_index, window_means
from cgad.diagnosis.origin import propagate
from cgad.diagnosis.propagation import propagator, surprise
from cgad.diagnosis.structure import upstream
from cgad.graph import Graph, Link
from cgad.models.base import Job
from cgad.models.baselines.mahalanobis import MahalanobisModel

seeds = st.integers(0, 10_000)
FORK = Graph("abc", [Link("a", "b", 0), Link("a", "c", 1), Link("b", "c", 0)])


def random_drives(seed):
    return (np.random.default_rng(seed).random((7, 7)) < 0.25) & ~np.eye(7, dtype=bool)


def fork(rows=4000):
    values = np.random.default_rng(0).normal(size=(rows, 3))
    values[:, 1] += 0.8 * values[:, 0]
    values[1:, 2] += values[:-1, 0] - 0.5 * values[1:, 1]
    return Runs.from_arrays([values], "abc")


class Watching(MahalanobisModel):
    """A model with no mechanisms of its own, which watches the links of its graph."""

    links = FORK.links


def diagnoser_of(data, config):
    job = Job(data, np.zeros(len(data), dtype=bool), Config(diagnosis=config))
    return Diagnoser.fit(job, Watching(None, data.signals, FORK), None, None)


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
def test_blame_is_kept_without_links_and_never_grows_on_its_way_up(seed):
    random = np.random.default_rng(seed)
    blame = random.random(7)
    assert propagate(blame, np.zeros((7, 7))) == pytest.approx(blame)
    kept = propagate(blame, random_drives(seed) * random.random((7, 7)))
    assert kept.min() >= 0
    assert kept.sum() <= blame.sum() + 1e-9


@pytest.mark.parametrize("freedom", [1, 4, 16])
def test_far_out_a_surprise_grows_as_that_of_student_s_tail(freedom):
    z = np.array([1e3, 1e6])
    truth = np.diff(-stats.t.logsf(z, freedom))
    assert np.diff(departures.surprise(z, freedom)) == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("index", [1.0, 3.0])
def test_the_tail_index_of_a_symmetric_pareto_law_is_its_exponent(index):
    random = np.random.default_rng(0)
    values = stats.pareto.rvs(index, size=50_000, random_state=random)
    assert tail_index(np.r_[values, -values]) == pytest.approx(index, rel=0.15)


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_the_effective_sample_size_is_that_of_an_autoregression(memory):
    noise = np.random.default_rng(0).normal(size=(10_000, 3))
    data = Runs.from_arrays([lfilter([1], [1, -memory], noise, axis=0)], "abc")
    independent = diagnoser_of(data, OriginConfig()).baseline.independent
    assert independent == pytest.approx(10_000 * (1 - memory) / (1 + memory), rel=0.15)


@given(st.integers(1, 600))
def test_window_means_equal_rolling_sums(rows):
    values = np.random.default_rng(rows).normal(size=(rows, 2))
    for span, means in zip(SPANS, window_means(values), strict=True):
        sums = pd.DataFrame(values).rolling(span, min_periods=1).sum().to_numpy()
        assert means == pytest.approx(sums / span)


def test_a_misreading_is_standard_normal_until_a_sensor_is_biased():
    data = fork()
    mechanisms = diagnoser_of(data, OriginConfig()).mechanisms

    def tested(values):
        z = mechanisms.residuals(mechanisms.with_residuals(trace_of(values)))[0] / mechanisms.noise
        return z, *mechanisms.misreadings(z, mechanisms.noise, np.full(len(z), 1 / len(z)))

    _, errors, advantage = tested(data.values)
    assert errors.std(axis=0) == pytest.approx(1, abs=0.03)
    assert advantage.max() < 0.1
    z, errors, advantage = tested(data.values + np.array([3, 0, 0]))
    assert errors[:, 0].mean() == pytest.approx(np.linalg.norm(z.mean(axis=0)), rel=0.01)
    assert advantage.argmax() == 0


def test_spreads_of_white_noise_follow_the_normal_law_even_with_an_outlier():
    data = fork(20_000)
    data.values[100, 0] = 1e6
    baseline = diagnoser_of(data, OriginConfig()).baseline
    ratios = baseline.spreads[:, 0, 0] * np.sqrt(SPANS)
    assert ratios[:4] == pytest.approx(1, rel=0.12)
    assert ratios[4] == pytest.approx(1, rel=3 / np.sqrt(2 * len(data) / SPANS[4]))
    assert baseline.change[0] == pytest.approx(2**0.5, rel=0.03)


def test_a_changed_coefficient_has_the_t_value_of_a_regression(monkeypatch):
    monkeypatch.setattr(links, "BEND", 0)
    monkeypatch.setattr(links, "MOST_MEMORY", 0)
    data = fork()
    mechanisms = diagnoser_of(data, OriginConfig()).mechanisms
    values = data.values[:300].copy()
    values[:, 1] *= -2
    moved = values[:, 1] - mechanisms.weights[1, 0] * values[:, 0]
    truth = sm.OLS(moved, sm.add_constant(values[:, 0])).fit().tvalues[1]
    changes = links.coefficient_changes(mechanisms, mechanisms.with_residuals(trace_of(values)), 0)
    assert changes.strengths[0] * links.BROKEN == pytest.approx(abs(truth), rel=1e-3)


def test_propagation_credits_a_parent_but_lets_the_fault_stay_first():
    data = fork(200)
    scores = np.tile([1.0, 1.0, 6.0], (5, 1))
    why = diagnoser_of(data, PropagationConfig()).explain(trace_of(data.values[:5], scores), 0)
    own = surprise(scores[0])
    assert why.causes.index[0] == "c"
    assert why.causes["b"] == pytest.approx(own[1] + 0.1 * own[2])


@pytest.mark.parametrize(("end", "first"), [("target", "c"), ("source", "b")])
def test_a_model_s_own_broken_links_rank_the_signals(end, first):
    data = fork(200)
    changes = np.array([[np.nan] * 3, [0.5, 0.0, 3.0], [0.5, 1.2, 3.0]])
    diagnoser = diagnoser_of(data, BrokenLinksConfig(end=end))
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
        ("model", "cells", lambda variables: variables + 3),
        ("baseline", "spreads", lambda spreads: spreads[..., 1:]),
    ],
)
def test_a_stored_reference_of_the_wrong_shape_is_refused(part, name, damage):
    data = fork(200)
    stored = diagnoser_of(data, OriginConfig()).state_dict()
    stored[part][name] = damage(stored[part][name])
    with pytest.raises(ValueError, match="do not match its signals"):
        Diagnoser.load(stored, OriginConfig(), Watching(None, data.signals, FORK))
