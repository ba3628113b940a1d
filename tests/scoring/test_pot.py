"""The threshold against tails whose quantiles are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from cgad.scoring.pot import pot_threshold


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.t(4), stats.chi2(10)])
@pytest.mark.parametrize("risk", [1e-2, 1e-3, 1e-4])
def test_the_true_risk_is_near_the_stated_one(law, risk):
    samples = law.rvs((20, 20_000), random_state=0)
    passed = np.mean([law.sf(pot_threshold(scores, risk)) for scores in samples])
    assert 0.4 * risk < passed < 1.3 * risk


def test_peaks_in_a_few_excursions_get_a_wider_margin_than_scattered_ones():
    scattered = np.random.default_rng(0).exponential(size=5000)
    assert pot_threshold(np.sort(scattered), 1e-3) > 1.2 * pot_threshold(scattered, 1e-3)


@pytest.mark.parametrize("factor", [1e-200, 1e-9, 1e12, 1e200])
def test_any_scale(factor):
    scores = np.random.default_rng(0).normal(size=3000)
    assert pot_threshold(scores * factor, 1e-3) / factor == pytest.approx(
        pot_threshold(scores, 1e-3)
    )


def test_ties_at_the_top_are_not_in_alarm():
    assert pot_threshold(np.zeros(100), 1e-3) == 0
    assert pot_threshold(np.r_[np.zeros(990), np.ones(10)], 1e-3) == 1


def test_a_tiny_risk_clears_all_that_was_seen_even_if_the_tail_seems_to_end():
    scores = np.r_[np.random.default_rng(0).random(5000), 1.1]
    assert pot_threshold(scores, 1e-12) > scores.max()


@given(
    arrays(float, st.integers(8, 300), elements=st.integers(0, 5) | st.floats(-1e9, 1e9)),
    st.lists(st.floats(1e-12, 0.999), min_size=2, max_size=6),
)
def test_it_is_finite_and_falls_as_the_risk_grows(scores, risks):
    thresholds = np.array([pot_threshold(scores, risk) for risk in sorted(risks)])
    assert np.isfinite(thresholds).all()
    assert (np.diff(thresholds) <= 1e-9 * np.abs(thresholds[1:])).all()
