"""How coarsely to sample, and how far back to look, chosen from the spectra.

References:
    D. Meli, "Explainable online unsupervised anomaly detection for cyber-physical systems via
    causal discovery from time series", 2024.
"""

import numpy as np

from cgad.config.base import MAX_LAG
from cgad.core import notes
from cgad.core.series import Array, Runs

_SAMPLES_PER_PERIOD = 10
_FEWEST_ROWS = 200
"""Subsampling stops here, so that the tests of independence keep their power."""
_MOST_POWER = 0.95
_LONGEST = 1 << 16


def main_frequencies(data: Runs) -> Array:
    """Each varying signal's main frequency in cycles per row, from the longest run.

    It is the frequency below which 95% of the signal's power lies. For an oscillation that is
    its peak. For a broad spectrum, whose peak says nothing of its quick movements, it is the edge.
    """
    longest = max(data.slices(), key=lambda rows: rows.stop - rows.start)
    values = data.values[longest][:_LONGEST]
    values = values[:, np.ptp(values, axis=0) > 0]
    if len(values) < 4:
        return np.empty(0)
    tapered = (values - values.mean(axis=0)) * np.hanning(len(values))[:, None]
    power = np.cumsum(np.abs(np.fft.rfft(tapered, axis=0)[1:]) ** 2, axis=0)
    return (np.argmax(power >= _MOST_POWER * power[-1], axis=0) + 1) / len(values)


def choose_sampling(data: Runs, max_lag: int) -> tuple[int, int]:
    """The stride in rows, and the largest lag in strides, at most ``max_lag``.

    The quickest signal is sampled ten times a period, and the lags span the period of the mean
    frequency.
    """
    frequencies = main_frequencies(data)
    if not len(frequencies):
        return 1, max_lag
    stride = int(1 / (_SAMPLES_PER_PERIOD * frequencies.max()))
    rows_per_run = len(data) // (len(data.bounds) - 1)
    most = min(len(data) // _FEWEST_ROWS, rows_per_run // (4 * max_lag + 1))
    stride = max(min(stride, most, MAX_LAG // max(max_lag, 1)), 1)
    return stride, min(round(1 / (stride * frequencies.mean())), max_lag)


def subsampled(data: Runs, max_lag: int) -> tuple[Runs, int, int]:
    """The rows to search, their stride, and the largest lag in strides."""
    stride, lag = choose_sampling(data, max_lag)
    notes.inform(f"From the spectra: one row in {stride} is searched, up to lag {lag * stride}.")
    if stride > 1:
        kept = data.age() % stride == 0
        bounds = np.concatenate([[0], np.cumsum(kept)])[data.bounds]
        data = Runs(data.values[kept], data.observed[kept], bounds, data.signals)
    return data, stride, lag
