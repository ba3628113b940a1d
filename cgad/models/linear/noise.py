"""How wide a residual is in each row: by the level, by the mode, and by what is unknown."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from cgad.core.series import Array
from cgad.models.linear.search.selection import GROUPS, LEAST_GAIN
from cgad.stats.jit import check_memory, compiled
from cgad.stats.spline import Spline, spread_knots
from cgad.stats.validation import block_means, sure_mean
from cgad.stats.views import PARENTS

EXPECTED, NONE = -1, -2
"""In place of a signal's position: the noise follows the expected value, or nothing."""
QUIETEST = 0.25
"""No row's noise is taken to be less than this share of the mean."""
LONGEST_MEAN = 256
"""In rows: the longest mean that a scorer takes of a residual."""


class Noise(NamedTuple):
    """An entry for each regression. The width is 1 on an ordinary row with every input known."""

    drivers: Array
    """[regressions], the signal that the noise depends on, or EXPECTED or NONE."""
    knots: Array
    """[regressions, GROUPS]"""
    widths: Array
    """[regressions, GROUPS], at the knots."""
    persistence: Array
    """[regressions], how many times more a lasting error weighs in a long mean than noise does."""

    @classmethod
    def even(cls, count: int) -> Self:
        """Noise of one size throughout."""
        knots = np.tile(np.arange(float(GROUPS)), (count, 1))
        return cls(np.full(count, NONE), knots, np.ones(knots.shape), np.ones(count))

    def learn(
        self,
        at: int,
        residuals: Array,
        floor: float,
        folds: Array,
        drivers: Sequence[tuple[int, Array]],
    ) -> None:
        """Let regression ``at`` follow the driver that best predicts its residuals' size.

        The sizes are smoothed along each driver, and compared by their Laplace likelihood.
        """
        sizes = np.abs(residuals - np.median(residuals))
        sizes = np.hypot(np.minimum(sizes, np.quantile(sizes, 0.995)), floor)
        most, mean = LEAST_GAIN / 2, sizes.mean()  # A log variance is twice a log scale.
        for driver, x in drivers:
            if len(knots := spread_knots(x, GROUPS)) < 2 or np.ptp(knots) < floor:
                continue
            spline = Spline(x, knots, folds)
            fits = np.maximum(spline.best_fit(sizes)[0] / mean, QUIETEST)
            widths = spline.out_of_fold(fits)
            gains = sizes / mean * (1 - 1 / widths) - np.log(widths)
            if (gain := sure_mean(block_means(gains))) > most:
                most, self.drivers[at] = gain, driver
                self.knots[at] = np.r_[knots, knots[-1] + 1 + np.arange(GROUPS - len(knots))]
                self.widths[at] = np.pad(fits[0], (0, GROUPS - len(knots)), "edge")

    def variances(
        self, values: Array, observed: Array, expected: Array, shrink: Array, unknown: Array
    ) -> Array:
        """[2, rows, regressions]: each residual's relative variance, alone and in a long mean.

        ``shrink`` is 1 where every input is known. What the unknown ones would have explained may
        last, and k rows of it add up k times and not sqrt(k) times. So in the second variance it
        counts k^2 times, up to ``persistence``. ``unknown`` holds k, and is updated in place.
        """
        check_memory(unknown, self.drivers.shape)
        values, observed = np.ascontiguousarray(values), np.ascontiguousarray(observed)
        return _variances(values, observed, expected, shrink, unknown, *self)

    def even_out(
        self,
        columns: Array,
        known: Array,
        residuals: Array,
        shrink: Array,
        added: Array,
        unknown: Array,
        expected: Array,
        widening: Array,
    ) -> None:
        """Divide the residuals of a table's last rows by their width in a long mean, in place.

        The widths are the roots of ``variances`` plus ``added``, which may have no rows. The table
        is [columns, rows]. ``expected`` and ``widening`` are filled for the view PARENTS.
        """
        check_memory(unknown, self.drivers.shape)
        _even_out(columns, known, residuals, shrink, added, unknown, expected, widening, *self)


def persistence(residuals: Array) -> float:
    """The variance of the residuals over that of their means of half ``LONGEST_MEAN`` rows."""
    rows = LONGEST_MEAN // 2
    if len(residuals) < 4 * rows:
        rows = max(len(residuals) // 4, 1)
    means = residuals[: len(residuals) // rows * rows].reshape(-1, rows).mean(axis=1)
    return float(np.clip(2 * residuals.var() / (means.var() + 1e-30), 1, LONGEST_MEAN))


@compiled(error_model="numpy")
def _width(x: float, seen: bool, at: int, knots: Array, widths: Array) -> float:
    """Of regression ``at`` where its driver is x; the widest if that was not seen."""
    if not seen:
        widest = 0.0
        for knot in range(widths.shape[1]):
            widest = max(widest, widths[at, knot])
        return widest
    left = 0
    while left < knots.shape[1] - 2 and knots[at, left + 1] < x:
        left += 1
    share = min(max((x - knots[at, left]) / (knots[at, left + 1] - knots[at, left]), 0.0), 1.0)
    return float((1 - share) * widths[at, left] + share * widths[at, left + 1])


@compiled(error_model="numpy")
def _widened(
    width: float, shrink: float, unknown: float, persistence: float
) -> tuple[float, float, float]:
    """The two variances of one residual, and its next count of rows with an unknown input."""
    extra = 1 / shrink**2 - 1
    unknown = min(unknown + 1, LONGEST_MEAN) if extra > 0 else 0.0
    return width**2 + extra, width**2 + extra * min(unknown**2, persistence), unknown


@compiled(error_model="numpy")
def _variances(
    values: Array,
    observed: Array,
    expected: Array,
    shrink: Array,
    unknown: Array,
    drivers: Array,
    knots: Array,
    widths: Array,
    persistence: Array,
) -> Array:
    variances = np.empty((2, len(expected), len(drivers)))
    for row in range(len(expected)):
        for at, driver in enumerate(drivers):
            width = 1.0
            if driver != NONE:
                x = values[row, driver] if driver >= 0 else expected[row, at]
                width = _width(x, driver < 0 or observed[row, driver], at, knots, widths)
            variances[0, row, at], variances[1, row, at], unknown[at] = _widened(
                width, shrink[row, at], unknown[at], persistence[at]
            )
    return variances


@compiled(error_model="numpy")
def _even_out(
    columns: Array,
    known: Array,
    residuals: Array,
    shrink: Array,
    added: Array,
    unknown: Array,
    expected: Array,
    widening: Array,
    drivers: Array,
    knots: Array,
    widths: Array,
    persistence: Array,
) -> None:
    signals, first = expected.shape[1], columns.shape[1] - len(residuals)
    driven, count = np.empty(len(drivers), dtype=np.int64), 0
    for at in range(len(drivers)):
        driven[count] = at
        count += drivers[at] != NONE
    for row in range(len(residuals)):
        now = first + row
        for signal in range(signals):
            expected[row, signal] = (
                columns[signal, now] - residuals[row, PARENTS * signals + signal]
            )
            widening[row, signal] = 1.0
        ordinary = not len(added)  # Then only a driver moves a variance from 1.
        for at in range(len(drivers)):
            ordinary &= (shrink[row, at] == 1) & (unknown[at] == 0)
        for slot in range(count if ordinary else len(drivers)):
            at = driven[slot] if ordinary else slot
            driver, width = drivers[at], 1.0
            if driver >= 0:
                width = _width(columns[driver, now], known[driver, now], at, knots, widths)
            elif driver != NONE:
                x = columns[at % signals, now] - residuals[row, at]
                width = _width(x, driver < 0, at, knots, widths)
            alone, lasting, unknown[at] = _widened(
                width, shrink[row, at], unknown[at], persistence[at]
            )
            more = added[row, at] if len(added) else 0.0
            residuals[row, at] /= np.sqrt(lasting + more)
            if PARENTS * signals <= at < (PARENTS + 1) * signals:
                widening[row, at - PARENTS * signals] = np.sqrt(alone + more)
