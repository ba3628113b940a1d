"""The scorers' building blocks against pandas, scipy and plain numpy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cgad.config import Config
from cgad.config.scoring import MadConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Runs
from cgad.scoring import Calibration, charts
from cgad.scoring.mad import MadScorer

NOISE = np.random.default_rng(0).normal(size=(2000, 3))


def held(values):
    return HeldOut(Runs.from_arrays([values]), Evidence(values[:, None]))


def running_mean(z, span, sized=False, limit=np.inf, centre=0.0):
    shape = (1, z.shape[1])
    check = (np.array([0]), np.array([sized]), np.array([span]))
    rest = (np.full(shape, centre), np.full(shape, limit), np.zeros((2, *shape)))
    return charts.running_means(z[:, None].copy(), *check, *rest)[:, 0]


@pytest.mark.parametrize("sized", [False, True])
def test_running_means_are_exponential_averages_from_zero(sized):
    rows = pd.DataFrame(np.vstack([np.zeros(3), np.abs(NOISE) if sized else NOISE]))
    truth = rows.ewm(span=32, adjust=False).mean()[1:]
    np.testing.assert_allclose(running_mean(NOISE, 32, sized), truth, atol=1e-12)


def test_a_running_mean_forgets_a_fault_that_has_ended():
    z = np.r_[np.full(300, 8.0), np.zeros(8)][:, None]
    assert running_mean(z, 128)[-1] > 6
    released = running_mean(z, 128, limit=0.2)
    assert released[299] > 7
    assert released[300] == 0


@pytest.mark.parametrize(("sized", "shift", "scale"), [(False, 1.5, 1), (True, 0, 3)])
def test_a_running_mean_holds_a_faint_fault_through_quiet_rows(sized, shift, scale):
    z = np.r_[shift + scale * NOISE, NOISE[:60]]
    centre = (2 / np.pi) ** 0.5 * sized
    truth = shift + (scale - 1) * centre
    means = running_mean(z, 32, sized, limit=0.3, centre=centre)
    assert (means[100:2000] > truth / 2).mean() > 0.85
    assert (means[2020] < truth / 4).all()


def test_a_spike_shows_whatever_came_before_it():
    z = np.array([[9.0], [-7.0], [30.0], [5.0]])
    np.testing.assert_array_equal(running_mean(z, 1, limit=2.0), z)


@pytest.mark.parametrize("pool", ["max", "mean", "sum"])
def test_mad_scores_are_robust_z_scores(pool):
    normal = held(NOISE * [1, 5, 0.5] + 3)
    scorer = MadScorer(MadConfig(pool=pool), normal.data.signals, signed=True)
    scorer.fit(normal)
    signals, score = scorer.step(normal.data.values, normal.data.observed, normal.evidence, {})[:2]
    truth = np.abs(NOISE - np.median(NOISE, 0)) / stats.median_abs_deviation(NOISE, scale="normal")
    np.testing.assert_allclose(signals, truth, rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(score, getattr(np, pool)(truth, axis=1), rtol=1e-4)


def test_outliers_do_not_raise_the_plain_threshold():
    contaminated = NOISE.copy()
    contaminated[[100, 700, 1300], 1] = 1e3
    clean, found = (
        Calibration.fit(Config(), held(x), True).threshold for x in (NOISE, contaminated)
    )
    assert found == pytest.approx(clean, rel=0.05)
