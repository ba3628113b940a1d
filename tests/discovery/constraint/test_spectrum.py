import numpy as np
import pytest

from cgad.core.series import Runs
from cgad.discovery.constraint.spectrum import choose_sampling, main_frequencies, subsampled


def waves(rows, periods=(105, 400)):
    noise = np.random.default_rng(0).normal(0, 0.05, (rows, len(periods)))
    return np.sin(2 * np.pi * np.arange(rows)[:, None] / np.array(periods)) + noise


def test_main_frequency_of_an_oscillation_is_its_own():
    found = main_frequencies(Runs.from_arrays([waves(20_000)]))
    assert found == pytest.approx([1 / 105, 1 / 400], rel=0.05)


def test_ten_samples_a_period_and_lags_over_the_mean_period():
    data = Runs.from_arrays([waves(20_000)])
    assert choose_sampling(data, 50) == (10, 17)
    assert choose_sampling(data, 3) == (10, 3)


def test_noise_and_short_data_are_not_thinned_away():
    noise = np.random.default_rng(0).normal(size=(5000, 2))
    assert choose_sampling(Runs.from_arrays([noise]), 5) == (1, 2)
    assert choose_sampling(Runs.from_arrays([waves(600)]), 3)[0] == 3
    assert choose_sampling(Runs.from_arrays([np.ones((50, 2))]), 3) == (1, 3)


def test_search_sees_thinned_runs_and_lags_come_back_in_rows(links):
    data = Runs.from_arrays([waves(20_001), waves(995)])

    thinned, stride, lag = subsampled(data, 3)
    assert (stride, lag, thinned.bounds.tolist()) == (10, 3, [0, 2001, 2101])
    np.testing.assert_array_equal(thinned.values[2001:], data.values[20_001::10])
    found = links(data, "pcmci", spectrum=True, max_lag=3)
    assert {lag for *_, lag in found} - {0} == {10, 20, 30}
