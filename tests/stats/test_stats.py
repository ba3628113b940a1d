"""The shared statistics against statsmodels, pandas and scipy."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cgad.core.series import Runs
from cgad.stats.ewma import ewma
from cgad.stats.moments import BlockMoments
from cgad.stats.regression import FOLDS, Regression, fold_of, lagged
from cgad.stats.run_length import run_lengths
from cgad.stats.scale import robust_scale

NOISE = np.random.default_rng(0).normal(size=(2000, 3))
seeds = st.integers(0, 10_000)


@given(seeds)
def test_each_fit_is_weighted_least_squares_without_its_fold(seed):
    random = np.random.default_rng(seed)
    values, rows = random.normal(size=(102, 3)).cumsum(axis=1) + 5, np.arange(2, 102)
    sample, weights = lagged(values, [(2, 0), (1, 0), (0, 2)], rows), random.random(100)
    folds = fold_of(rows - 2, 100)
    fits = Regression.fit(sample, 0, weights, folds)
    design = sm.add_constant(np.c_[values[2:, 1], values[:-2, 0]])
    for fit in range(1 + FOLDS):
        kept = folds != fit - 1
        truth = sm.WLS(values[2:, 2][kept], design[kept], weights[kept]).fit().params
        assert fits.coefficients[fit] == pytest.approx(truth[1:])
        assert fits.residuals(sample)[fit] == pytest.approx(values[2:, 2] - design @ truth)


@given(st.integers(1, 300), st.integers(1, 1999))
def test_ewma_in_two_chunks_equals_pandas(span, cut):
    last = NOISE[0].copy()
    found = np.vstack([ewma(part, span, last) for part in (NOISE[:cut], NOISE[cut:])])
    np.testing.assert_allclose(found, pd.DataFrame(NOISE).ewm(span=span, adjust=False).mean())


@given(st.lists(st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=40))
def test_run_lengths_count_repeats_across_gaps(readings):
    values = np.array(readings)[:, None]
    seen = ~np.isnan(values)
    truth = [at for _, same in groupby(values[seen]) for at, _ in enumerate(same)]
    assert run_lengths(values, seen)[seen].tolist() == truth


def test_the_robust_scale_is_the_mad_unless_the_tail_is_heavy():
    values = np.r_[NOISE[:, 0], np.nan, 1e9]
    mad = stats.median_abs_deviation(values, scale="normal", nan_policy="omit")
    assert robust_scale(values, weight=0) == pytest.approx((np.nanmedian(values), mad))
    assert robust_scale(np.arange(1000) % 20 == 0)[1] == pytest.approx(1 / stats.norm.isf(0.005))


def test_block_moments_in_pieces_and_with_gaps():
    values = NOISE.cumsum(axis=0)
    values[::10, 0] = np.nan
    moments = BlockMoments(len(values))
    for rows in (slice(0, 1), slice(1, 777), slice(777, 2000)):
        moments.add(rows, values[rows])
    between = np.nanmean(values.reshape(8, -1, 3), axis=1).var(axis=0, ddof=1)
    np.testing.assert_allclose(moments.mean, np.nanmean(values, axis=0))
    np.testing.assert_allclose(moments.deviation, np.nanstd(values, axis=0))
    np.testing.assert_allclose(moments.between_blocks, between / np.nanvar(values, axis=0))


def test_outliers_are_those_beyond_a_gap_and_not_a_heavy_tail():
    values = np.c_[NOISE[:, 0], stats.t(3).ppf(np.linspace(0.0005, 0.9995, 2000))]
    values[[5, 600, 1500], 0] = [12, -40, 300]
    found = Runs.from_arrays([values]).outliers()
    assert np.argwhere(found).tolist() == [[5, 0], [600, 0], [1500, 0]]
