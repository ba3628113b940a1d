"""The linear mechanisms against plain least squares."""

from dataclasses import replace

import numpy as np
import pytest

from cgad.config import Config
from cgad.config.linear import LinearConfig
from cgad.core.series import Runs
from cgad.graph import Graph, Link
from cgad.models.base import Job
from cgad.models.linear import LinearModel

LINKS = [Link("a", "c", 0), Link("b", "c", 1)]


def simulate(rows, seed=0):
    """Bounded noise, so that no row is weighed down."""
    a, b, c = np.random.default_rng(seed).uniform(-1, 1, (3, rows))
    b += 0.7 * np.roll(a, -1)
    return np.c_[a, b, c + 0.8 * a - 0.9 * np.roll(b, 1)]


def fitted(data, links=LINKS, **settings):
    model = LinearModel(LinearConfig(**settings), data.signals, Graph(data.signals.names, links))
    job = Job(data, np.zeros(len(data), dtype=bool), Config(), None)
    model.fit(job)
    return model, job


def left_over(target, *inputs, fit=slice(None)):
    design = np.column_stack([*inputs, np.ones(len(target))])
    return target - design @ np.linalg.lstsq(design[fit], target[fit])[0]


@pytest.fixture(scope="module")
def data():
    return Runs.from_arrays([simulate(3000)], "abc")


def test_each_view_is_the_least_squares_residual(data):
    a, b, c = data.values.T
    parents, own = (a[2:], b[1:-1]), (c[1:-1], c[:-2])
    evidence = fitted(data)[0].step(data.values, data.observed, {})
    for view, inputs in enumerate([parents + own, parents, own]):
        truth = left_over(c[2:], *inputs)
        np.testing.assert_allclose(evidence.values[2:, view, 2], truth, atol=3e-3)
    np.testing.assert_allclose(evidence.expected[2:], (data.values - evidence.values[:, 1])[2:])


def test_a_missing_parent_leaves_the_regression_on_the_rest(data):
    a, b, c = data.values.T
    values, observed = data.values.copy(), data.observed.copy()
    values[:, 0], observed[:, 0] = 1e6, False
    found = fitted(data)[0].step(values, observed, {}).values[1:, 1, 2]
    truth = left_over(c[1:], b[:-1])
    spread = left_over(c[1:], a[1:], b[:-1]).std()
    np.testing.assert_allclose(found, truth * spread / truth.std(), atol=3e-3)


def test_the_first_row_of_a_run_has_the_usual_spread(data):
    model, _ = fitted(data)
    first = [model.step(data.values[[at]], data.observed[[at]], {}).values[0] for at in range(800)]
    usual = model.step(data.values, data.observed, {}).values.std(axis=0)
    np.testing.assert_allclose(np.std(first, axis=0), usual, rtol=0.1)


def test_a_held_out_row_is_scored_without_its_fold(data):
    values = data.values.copy()
    values[-600:, 2] += 0.5
    model, job = fitted(replace(data, values=values))
    a, b, c = values.T
    truth = left_over(c[1:], a[1:], b[:-1], fit=slice(-600))[-600:]
    np.testing.assert_allclose(model.held_out(job).evidence.values[-600:, 1, 2], truth, atol=0.01)


def test_a_parent_that_explains_nothing_is_not_used(data):
    links = [*LINKS, Link("b", "c", 3)]
    assert fitted(data, links)[0].inputs(1)[2] == [(0, 0), (1, 1)]
    assert (1, 3) in fitted(data, links, min_gain=0)[0].inputs(1)[2]


def test_outliers_do_not_move_the_weights(data):
    values = data.values.copy()
    values[[100, 900, 2000], 0] = 1e5
    clean, contaminated = (
        fitted(runs)[0].step(data.values, data.observed, {}).values
        for runs in (data, replace(data, values=values))
    )
    np.testing.assert_allclose(contaminated, clean, atol=0.02)


def test_no_lag_crosses_runs_of_one_row():
    data = Runs.from_arrays(list(simulate(200)[:, None]), "abc")
    assert fitted(data, min_gain=0)[0].inputs(0)[2] == [(0, 0)]


def test_a_full_graph_with_cycles_keeps_the_true_parents():
    values = np.c_[simulate(2000), np.random.default_rng(1).normal(size=(2000, 30))]
    data = Runs.from_arrays([values])
    names = data.signals.names
    links = [Link(a, b, lag) for a in names for b in names for lag in range(3) if lag or a != b]
    assert fitted(data, links)[0].inputs(1)[2] == [(0, 0), (1, 1)]


def test_stored_cells_outside_the_window_are_refused(data):
    model, _ = fitted(data)
    stored = model.state_dict()
    with pytest.raises(ValueError, match="do not match"):
        model.load({**stored, "cells": stored["cells"] + 7})
