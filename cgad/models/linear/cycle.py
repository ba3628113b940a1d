"""A cycle found from the data alone, and its phase in a new recording."""

from typing import NamedTuple, Self

import numpy as np

from cgad.core.series import Array, Runs, StateDict
from cgad.stats.jit import compiled
from cgad.stats.regression import fold_of
from cgad.stats.spline import Spline
from cgad.stats.validation import held_out_gain

LEAST_CYCLES = 3
"""With fewer, no held-out cycle could be checked against a mean of others."""
MOST_BINS, MOST_ROWS, MOST_SIGNALS = 2016, 2**16, 4
"""Bounds on the work: bins of a cycle, rows searched, and signals that the phase is read from."""
MOST_CYCLES = 2
"""Such as a job every half hour and the day. The second is sought among longer periods."""
PADDING = 8
"""Frequencies lie this many times closer than the rows resolve, to place a peak's top."""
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
    def find(cls, data: Runs, least_gain: float) -> list[Self]:
        """Up to ``MOST_CYCLES`` cycles of the longest run, each of which predicts held-out rows."""
        run = max(data.slices(), key=lambda rows: rows.stop - rows.start)
        signals = np.flatnonzero(data.signals.varying)
        values, cycles = data.values[run][-MOST_ROWS:, signals], list[Self]()
        rows, shortest = np.arange(len(values)), 4.0
        spectrum = peaks(values) if len(signals) and len(rows) >= 16 * LEAST_CYCLES else None
        while spectrum is not None and len(cycles) < MOST_CYCLES:
            if not (period := strongest_period(spectrum, len(rows), shortest)):
                break
            bins, shortest, found = min(round(period), MOST_BINS), 2.5 * period, []
            phases = np.rint(rows * bins / period) % bins
            spline = Spline(phases, np.arange(bins), fold_of(rows, len(rows)))
            for signal, column in zip(signals, values.T, strict=True):
                fits = spline.best_fit(column)[0]
                errors = (column - spline.out_of_fold(fits)) ** 2 + 1e-4
                gain = held_out_gain((column - column.mean()) ** 2 + 1e-4, errors)
                if gain >= least_gain:
                    found.append((gain, signal, fits[0], 1 / errors.mean()))
                    column -= spline.fitted(fits)
            if best := sorted(found, key=lambda each: -each[0])[:MOST_SIGNALS]:
                cycles.append(cls(period, *map(np.array, [*zip(*best, strict=True)][1:])))
                spectrum = peaks(values)
        return cycles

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


def peaks(values: Array) -> Array:
    """How far the spectra of [rows, signals] stand out at each frequency, from 0 to a half.

    Each periodogram is divided by its local median, which makes it exponential on noise of any
    colour. A frequency counts by the logarithm of that ratio, less what noise seldom passes.
    """
    from scipy import fft

    size = 2 * fft.next_fast_len(PADDING * len(values) // 2, real=True)
    edges = np.unique(np.geomspace(2 * PADDING, size // 2, 24).astype(int))
    total = np.zeros(size // 2 + 1)
    for column in values.T:
        # Differences keep a drift from leaking into every frequency.
        power = np.abs(fft.rfft(np.diff(column), size)) ** 2
        bands = [power[low // 2 : max(2 * low, 24 * PADDING) : PADDING] for low in edges]
        medians = [np.median(band[:: 1 + len(band) // 500]) + 1e-12 for band in bands]
        ratio = power / np.interp(np.arange(len(power)), edges, medians)
        total += np.log(np.maximum(ratio / 10, 1))  # Noise passes ten medians once in 1,000.
    return total


def strongest_period(spectrum: Array, rows: int, shortest: float) -> float | None:
    """The period in rows whose first h harmonics have the largest sum over sqrt(h), for any h.

    Half the true frequency loses by its empty harmonics, and twice it by those that it lacks.
    """
    size = 2 * (len(spectrum) - 1)
    periods = 1 / np.arange(LEAST_CYCLES / rows, 1 / shortest, 1 / (2 * size))
    strength, best = np.zeros((2, len(periods)))
    for harmonic in range(1, HARMONICS + 1):
        at = np.rint(harmonic * size / periods).astype(int)
        strength += np.append(spectrum, 0)[np.minimum(at, len(spectrum))]
        np.maximum(best, strength / harmonic**0.5, out=best)
    if best.max(initial=0) <= 1:
        return None
    period = float(periods[best.round(6).argmax()])
    # Most cycles are a whole number of rows, so one that the data cannot tell from that is so.
    whole = round(period)
    return float(whole) if abs(period - whole) < period**2 / (PADDING * rows) else period


@compiled()
def _track(
    shown: Array, template: Array, weights: Array, period: float, errors: Array, counts: Array
) -> Array:
    bins, phases, best = len(errors), np.full(len(shown), np.nan), 0
    for row in range(len(shown)):
        position, seen = int(np.rint(counts[0] * bins / period)) % bins, False
        for signal in range(len(weights)):
            value = shown[row, signal]
            if not np.isnan(value):
                seen, course = True, template[signal, position : position + bins]
                for shift in range(bins):
                    errors[shift] += weights[signal] * (value - course[shift]) ** 2
        kept = 1 - seen / (MEMORY * period)
        for shift in range(bins):
            errors[shift] *= kept
        if counts[1] >= period:
            # The best shift seldom changes, and counting better ones is quicker than seeking it.
            least, better = errors[best], 0
            for shift in range(bins):
                better += errors[shift] <= least
            best = best if better == 1 else int(errors.argmin())
            phases[row] = (position + best) % bins
        counts[0] += 1
        counts[1] += seen
    return phases
