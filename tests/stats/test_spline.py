"""The smoother against a dense least-squares solution."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from cgad.stats.regression import FOLDS, fold_of
from cgad.stats.spline import Spline, spread_knots


@given(st.integers(0, 10_000), st.floats(1e-3, 100))
def test_each_fit_solves_the_penalised_problem_without_its_fold(seed, penalty):
    x, y, factor = np.random.default_rng(seed).normal(size=(3, 200))
    knots, folds = spread_knots(x.round(6), 8), fold_of(np.arange(200), 200)
    x = x.clip(knots[0], knots[-1])
    basis = BSpline.design_matrix(x, np.r_[knots[0], knots, knots[-1]], 1).toarray()
    basis *= factor[:, None]
    steps = np.diff(np.eye(8), axis=0) * np.sqrt(penalty * (basis**2).sum() / 8)
    fits = Spline(x, knots, folds, factor).fit(y, penalty)
    for fit in range(1 + FOLDS):
        kept = folds != fit - 1
        truth = np.linalg.lstsq(np.vstack([basis[kept], steps]), np.r_[y[kept], np.zeros(7)])[0]
        np.testing.assert_allclose(fits[fit], truth, atol=1e-4)
