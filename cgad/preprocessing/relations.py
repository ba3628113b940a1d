"""What the other signals tell of one: the order of its states, and whether they follow it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cgad.core.series import Array

_CELLS = 2_000_000
_ROWS = 20_000
"""A correlation over so many rows is good to 0.01."""


class Sample:
    """Some training rows of the numeric signals, standardised, with 0 in the gaps."""

    def __init__(self, columns: Iterable[Array], rows: int, width: int) -> None:
        size = min(rows, _ROWS, max(_CELLS // max(width, 1), 500))
        # At random, since a stride could fall in step with a cycle.
        self.rows = np.sort(np.random.default_rng(0).choice(rows, size, replace=False))
        self._values = np.zeros((size, width))
        for at, column in enumerate(columns):
            self._values[:, at] = _standardised(column[self.rows])

    def explained(self, values: Array, others: Array, where: Array | None = None) -> Array:
        """[others], the share of each one's variance that a line in [all rows] values explains."""
        use = np.isfinite(values[self.rows]) & (True if where is None else where[self.rows])
        if use.sum() < 3:
            return np.zeros(int(others.sum()))
        x, y = _standardised(values[self.rows][use]), self._values[use][:, others]
        return np.asarray((x @ y / len(x)) ** 2 / np.maximum(y.var(axis=0) * x.var(), 1e-12))

    def state_order(self, codes: Array) -> Array:
        """The codes of a text signal by the mean of the numeric signal that they explain best.

        That makes the plainest relation monotonic. Ties go by first appearance, never by name.
        """
        order = pd.unique(codes[np.isfinite(codes)])
        groups = pd.DataFrame(self._values).groupby(codes[self.rows])
        if not self._values.size or not groups.ngroups:
            return np.asarray(order, dtype=int)
        means = groups.mean().round(9)
        best = (means**2).mul(groups.size(), axis=0).sum().round(6).idxmax()
        return np.asarray(means[best].reindex(order).sort_values(kind="stable").index, dtype=int)


def _standardised(values: Array) -> Array:
    """With the outer 0.5% at either end clipped, so that no outlier makes or breaks a relation."""
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(len(values))
    low, high = np.quantile(values[known], [0.005, 0.995], method="nearest") / 2
    if low == high:
        return np.zeros(len(values))
    unit = (np.clip(values / 2, low, high) - low) / (high - low)
    return np.where(known, (unit - unit[known].mean()) / unit[known].std(), 0.0)


def is_followed_while_held(values: Array, hold: int, sample: Sample, others: Array) -> bool:
    """Whether some signal follows a held value as closely when it is old as when it is new.

    Then it is a setpoint, true on every row. An analyser's reading goes stale instead.
    """
    rows = np.arange(len(values))
    age = rows - np.maximum.accumulate(rows * (np.diff(values, prepend=np.nan) != 0))
    fresh = sample.explained(values, others, age < hold / 4)
    stale = sample.explained(values, others, age >= (hold - 1) * 3 / 4)
    if not len(stale):
        return False
    best = np.maximum(fresh, stale).argmax()
    return bool(stale[best] > 0.3 and 1 - stale[best] <= 1.2 * (1 - fresh[best]) + 1e-9)


def is_followed_in_level(values: Array, rate: Array, sample: Sample, others: Array) -> bool:
    """Whether some signal follows a sawtooth itself, and not its rate: a ramp, and no counter."""
    level = sample.explained(values, others).max(initial=0)
    return bool(level > max(0.8, sample.explained(rate, others).max(initial=0)))
