"""The baseline of the signals' own levels, which the residuals of a mechanism say nothing of."""

from typing import NamedTuple, Self

import numpy as np

from cgad.core.series import Array, Runs
from cgad.stats.run_length import run_lengths
from cgad.stats.scale import LEAST_SCALE, column_scales

SPANS = (1, 4, 16)
"""The lengths of the windows over which a departure is averaged; powers of two."""
HORIZON = 32
"""The usual distance in rows between a stretch and the middle of its context."""
FEW_ROWS = 10
"""A spread taken from this many rows is doubled, and one taken from fewer grows further."""
WINSORISED = 10
"""So many of the largest changes are cut to the next: five bursts, each with two edges."""


class Levels(NamedTuple):
    """How far the signals stray in normal data, in prepared units."""

    centre: Array
    """[signals]"""
    spreads: Array
    """[spans, 2, signals], of the window means of each signal's level, and of its step from the
    level that it had about ``HORIZON`` rows before."""
    change: Array
    """[signals], the root mean square of the change over ``HORIZON`` rows."""
    stillness: Array
    """[signals], the most rows that a continuous signal kept one value for; 0 for other kinds."""

    @classmethod
    def fit(cls, data: Runs) -> Self:
        inliers, age = data.without_outliers(), data.age()[:, None]
        values, observed = inliers.values, inliers.observed
        centre = np.nan_to_num(np.ma.array(values, mask=~observed).mean(axis=0).filled(0))
        floor = LEAST_SCALE * np.maximum(data.signals.resolution, 1)

        def spread(view: Array, history: int, span: int) -> Array:
            seen = observed & (age >= history + span - 1)
            rows = np.maximum(seen.sum(axis=0), 1)
            tail = max(5 * span / rows.max(), 1e-3)
            means = window_means(view * observed, span) * seen
            scale = np.hypot(*column_scales(means, seen, tail=min(tail, 1 / 3)))
            # A switch that flips more rarely than the tail still has a root mean square.
            scale = np.maximum(scale, np.sqrt((means**2).sum(axis=0) / rows))
            return np.maximum(scale * (1 + FEW_ROWS / rows), floor)

        steps = values - np.roll(window_means(values, SPANS[-1]), HORIZON, axis=0)
        views = ((values - centre, 0), (steps, HORIZON + SPANS[-1]))
        spreads = np.array([[spread(view, lead, span) for view, lead in views] for span in SPANS])
        # Bursts that recur are part of how a signal moves, even if each is an outlier.
        paired = data.observed & np.roll(data.observed, HORIZON, axis=0) & (age >= HORIZON)
        squares = (data.values - np.roll(data.values, HORIZON, axis=0)) ** 2 * paired
        count = paired.sum(axis=0)
        squares = np.minimum(squares, np.sort(squares, axis=0)[-min(WINSORISED, len(values))])
        change = np.sqrt(squares.sum(axis=0) / np.maximum(count, 1))
        change = np.maximum(np.where(count >= HORIZON, change, spreads[0, 0]), floor)
        longest = run_lengths(values, observed).max(axis=0) + 1
        return cls(centre, spreads, change, longest * data.signals.of_kind("continuous"))

    def stuck(self, values: Array, observed: Array, normal: Array) -> Array:
        """[rows, signals], for how long each signal has kept its value.

        The unit is its longest spell in training, or at the rows listed in ``normal``.
        """
        repeats = run_lengths(values, observed)
        longest = np.maximum(self.stillness, repeats[normal].max(axis=0, initial=1))
        return repeats * (self.stillness > 0) / longest


def window_means(values: Array, span: int) -> Array:
    """The mean of each row and the ``span - 1`` before it. Rows before the first count as 0."""
    sums = values.copy()
    for doubling in range(span.bit_length() - 1):
        sums[2**doubling :] += sums[: -(2**doubling)].copy()
    return sums / span
