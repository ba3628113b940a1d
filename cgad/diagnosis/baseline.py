"""How far each signal strays in normal rows over longer windows, and how well that is known.

The detector's scales describe single residuals. A cause is weighed on a whole stretch, against
signals that may drift, so this is what diagnosis has to learn for itself.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from cgad.core.series import Array, Runs
from cgad.diagnosis.mechanisms import LEVELS, SERIES
from cgad.stats.run_length import run_lengths
from cgad.stats.scale import LEAST_SCALE, column_scales

SPANS = (1, 4, 16, 64, 256)
"""The lengths of the windows over which a series is averaged."""
FEWEST_WINDOWS = 8
"""A span is used only if the normal rows hold this many windows of it side by side."""
SPARED = 5
"""The bursts that may exceed a spread, so that no single one sets it."""
TAIL = 1e-3
"""A spread makes what is this rare in normal rows look no worse than a Gaussian's equal."""
HORIZON = 32
"""The usual distance in rows between a stretch and the middle of its context."""


class Baseline(NamedTuple):
    """Of the series that ``ScaledMechanisms.series`` gives."""

    centre: Array
    """[series, signals], the means."""
    spreads: Array
    """[spans, series, signals], of the window means. Infinite where the rows were too few."""
    rows: Array
    """[signals], the number of readings."""
    changes: Array
    """[signals], how many of them differed from the one before."""
    independent: Array
    """[signals], the effective sample size of the level, n (1 - r) / (1 + r), where r is the
    correlation of neighbouring rows; at most ``changes``."""
    tail: Array
    """[signals], the tail index a of the level, outliers included: P(|x| > t) falls as t^-a."""
    change: Array
    """[signals], the root mean square of the change over ``HORIZON`` rows, in prepared units."""
    stillness: Array
    """[signals], the most rows that a continuous signal kept one value for; 0 for other kinds."""

    @classmethod
    def fit(cls, data: Runs, series: Array, known: Array) -> Self:
        """``series`` is [rows, series, signals], and counts where ``known``, [rows, signals]."""
        known = known & np.isfinite(series).all(axis=1)
        series, rows = np.where(known[:, None], series, 0), np.maximum(known.sum(axis=0), 1)
        centre = series.sum(axis=0) / rows
        spreads = np.full((len(SPANS), *centre.shape), np.inf)
        for at in range(len(SERIES)):
            means = window_means((series[:, at] - centre[at]) * known)
            for span, mean, spread in zip(SPANS, means, spreads, strict=False):
                if span == 1 or FEWEST_WINDOWS * span <= len(data):
                    spread[at] = _spread(mean[span - 1 :], known[span - 1 :], span)

        independent, changes, tail = np.ones((3, len(rows)))
        for signal in np.flatnonzero(rows > 1):
            level = series[known[:, signal], LEVELS, signal]
            # The von Neumann ratio, which is 2 (1 - r).
            ratio = min(np.mean(np.diff(level) ** 2) / max(level.var(), 1e-30), 2)
            changes[signal] += np.count_nonzero(np.diff(data.values[known[:, signal], signal]))
            independent[signal] = np.clip(len(level) * ratio / (4 - ratio), 1, changes[signal])
            tail[signal] = tail_index(data.values[data.observed[:, signal], signal])

        longest = run_lengths(data.values, data.observed).max(axis=0) + 1
        stillness = longest * data.signals.of_kind("continuous")
        change = _usual_change(data, spreads[0, LEVELS])
        return cls(centre, spreads, rows, changes, independent, tail, change, stillness)

    def fits(self, width: int) -> bool:
        """Whether every part has the shape that this many signals need."""
        leading = [(len(SERIES),), (len(SPANS), len(SERIES)), *[()] * (len(self) - 2)]
        return [part.shape for part in self] == [(*axes, width) for axes in leading]

    def stuck(self, values: Array, observed: Array, normal: Array) -> Array:
        """[rows, signals], for how long each signal has kept its value.

        The unit is its longest spell in training, or at the rows listed in ``normal``.
        """
        repeats = run_lengths(values, observed)
        longest = np.maximum(self.stillness, repeats[normal].max(axis=0, initial=1))
        return repeats * (self.stillness > 0) / longest


def window_means(values: Array) -> Iterator[Array]:
    """For each of ``SPANS``, the mean of each row and the ``span - 1`` before it.

    Rows before the first count as 0. Sums are doubled rather than accumulated, so that a huge
    value costs the later rows no precision.
    """
    sums, reach = values.copy(), 1
    for span in SPANS:
        while reach < span:
            sums[reach:] += sums[:-reach]
            reach *= 2
        yield sums / span


def tail_index(values: Array) -> float:
    """Hill's estimate, 1 / mean log(x_i / x_k), from the largest 1% of distances from the median.

    It is a for Pareto's law and about 9 for a Gaussian.
    """
    distances = np.sort(np.abs(values - np.median(values)))
    top = np.maximum(distances[-1 - max(len(values) // 100, SPARED) :], LEAST_SCALE)
    return float(1 / max(np.log(top[1:] / top[0]).mean(), 0.01))


def _spread(means: Array, known: Array, span: int) -> Array:
    """[signals], the root mean square, or the deviation that the tail suggests if that is more."""
    tail = min(max(SPARED * span / len(means), TAIL), 1 / 3)
    step = max(span // 4, 1)  # Overlapping windows repeat each other.
    means, known = means[::step], known[::step]
    squares = (means**2 * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.maximum(np.sqrt(squares), column_scales(means, known, tail=tail)[1])


def _usual_change(data: Runs, otherwise: Array) -> Array:
    """Outliers are kept here: bursts that recur are part of how a signal moves."""
    paired = data.observed & np.roll(data.observed, HORIZON, axis=0)
    paired &= data.age()[:, None] >= HORIZON
    squares, count = (data.values - np.roll(data.values, HORIZON, axis=0)) ** 2, paired.sum(axis=0)
    squares *= paired
    # A burst has two edges.
    squares = np.minimum(squares, np.sort(squares, axis=0)[-min(2 * SPARED, len(data))])
    change = np.sqrt(squares.sum(axis=0) / np.maximum(count, 1))
    floor = LEAST_SCALE * np.maximum(data.signals.resolution, 1)
    return np.maximum(np.where(count >= HORIZON, change, otherwise), floor)
