"""A cycle found from the data alone, and its phase in a new recording."""

from typing import NamedTuple, Self

import numpy as np
from numba import njit

from cgad.core.series import Array, Runs, StateDict
from cgad.stats.regression import fold_of
from cgad.stats.spline import Spline
from cgad.stats.validation import held_out_gain

LEAST_CYCLES = 3
"""With fewer, no held-out cycle could be checked against a mean of others."""
MOST_BINS, MOST_ROWS, MOST_SIGNALS = 2016, 2**16, 4
"""Bounds on the work: bins of a cycle, rows searched, and signals that the phase is read from."""
HARMONICS = 24
"""Enough for the spectrum of a job that fills a few percent of its cycle to stand out."""
MEMORY = 8
"""In cycles. The phase follows a slow drift, and one odd cycle does not move it."""


class Cycle(NamedTuple):
    """A period in rows, and the mean course over it of the signals that show it best."""

    period: float
    signals: Array
    """[signals], their positions."""
    template: Array
    """[signals, bins]"""
    weights: Array
    """[signals], one over the variance that the template leaves."""

    @property
    def bins(self) -> int:
        return self.template.shape[1]

    @classmethod
    def find(cls, data: Runs, least_gain: float) -> Self | None:
        """The strongest cycle of the longest run, if it predicts held-out rows."""
        run = max(data.slices(), key=lambda rows: rows.stop - rows.start)
        signals = np.flatnonzero(data.signals.varying)
        values = data.values[run][-MOST_ROWS:, signals]
        if not len(signals) or not (period := strongest_period(values)):
            return None
        rows, bins = np.arange(len(values)), min(round(period), MOST_BINS)
        phases = np.rint(rows * bins / period) % bins
        spline = Spline(phases, np.arange(bins), fold_of(rows, len(rows)))
        found = []
        for signal, column in zip(signals, values.T, strict=True):
            fits = spline.best_fit(column)[0]
            errors = (column - spline.out_of_fold(fits)) ** 2 + 1e-4
            gain = held_out_gain((column - column.mean()) ** 2 + 1e-4, errors)
            found += [(gain, signal, fits[0], 1 / errors.mean())] * (gain >= least_gain)
        best = sorted(found, key=lambda each: -each[0])[:MOST_SIGNALS]
        return cls(period, *map(np.array, [*zip(*best, strict=True)][1:])) if best else None

    def phases(self, values: Array, observed: Array, state: StateDict) -> Array:
        """[rows], the bin of each of the next rows of a run; NaN until a whole cycle was seen.

        Every shift of the template keeps its recent squared error, and the least one wins.
        """
        errors, counts = state.setdefault("errors", np.zeros(self.bins)), state.get("counts")
        counts = state["counts"] = np.zeros(2) if counts is None else counts
        if errors.shape != (self.bins,) or counts.shape != (2,):
            raise ValueError("the state of a cycle does not match it")
        ends = self.template.min(axis=1), self.template.max(axis=1)
        shown = np.where(observed[:, self.signals], values[:, self.signals].clip(*ends), np.nan)
        twice = np.hstack([self.template, self.template])
        return _track(np.ascontiguousarray(shown), twice, self.weights, self.period, errors, counts)


def strongest_period(values: Array) -> float | None:
    """The period in rows whose harmonics stand highest over the spectra of [rows, signals].

    Each periodogram is divided by its local median, which makes it exponential on noise of any
    colour. A harmonic counts by the logarithm of that ratio, less what noise seldom passes, so
    that half the true frequency loses by its empty harmonics.
    """
    from scipy import fft

    rows, padding = len(values), 8
    if rows < 16 * LEAST_CYCLES:
        return None
    size = fft.next_fast_len(padding * rows, real=True)
    edges = np.unique(np.geomspace(2 * padding, size // 2, 24).astype(int))
    peaks = np.zeros(size // 2 + 1)
    for column in values.T:
        # Differences keep a drift from leaking into every frequency.
        power = np.abs(fft.rfft(np.diff(column), size)) ** 2
        bands = [power[low // 2 : max(2 * low, 24 * padding)] for low in edges]
        medians = [np.median(band[:: padding // 2]) + 1e-12 for band in bands]
        ratio = power / np.interp(np.arange(len(power)), edges, medians)
        peaks += np.log(np.maximum(ratio / 10, 1))  # Noise passes ten medians once in 1,000.
    periods = 1 / np.arange(LEAST_CYCLES / rows, 1 / 4, 1 / (2 * size))
    strength, best = np.zeros((2, len(periods)))
    for harmonic in range(1, HARMONICS + 1):
        strength += np.interp(harmonic * size / periods, np.arange(len(peaks)), peaks, right=0)
        np.maximum(best, strength / harmonic**0.5, out=best)
    if best.max() <= 1:
        return None
    period = float(periods[best.round(6).argmax()])
    # Most cycles are a whole number of rows, so one that the data cannot tell from that is so.
    whole = round(period)
    return float(whole) if abs(period - whole) < period**2 / (padding * rows) else period


@njit(cache=True)
def _track(
    shown: Array, template: Array, weights: Array, period: float, errors: Array, counts: Array
) -> Array:
    bins, phases = len(errors), np.full(len(shown), np.nan)
    for row in range(len(shown)):
        position, seen = int(np.rint(counts[0] * bins / period)) % bins, False
        for signal in range(len(weights)):
            value = shown[row, signal]
            if not np.isnan(value):
                seen, course = True, template[signal, position : position + bins]
                for shift in range(bins):
                    errors[shift] += weights[signal] * (value - course[shift]) ** 2
        if seen:
            errors *= 1 - 1 / (MEMORY * period)
        if counts[1] >= period:
            phases[row] = (position + errors.argmin()) % bins
        counts[0] += 1
        counts[1] += seen
    return phases
