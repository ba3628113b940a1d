"""How far each signal strays in normal data, so that departures can be told as z-scores."""

from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from cgad.core.series import Array, Runs, StateDict
from cgad.diagnosis.mechanisms import LEAST_NOISE, Mechanisms

SPANS = (1, 4, 16)
"""The lengths of the windows over which a departure is averaged; powers of two."""
HORIZON = 32
"""The usual distance in rows between a stretch and the middle of its context."""
TAIL = 1e-3
"""A spread is wide enough to make a departure that is this rare in training look normal..."""
WILD_WINDOWS = 5
"""...but leaves out at least this many windows, so that a few wild rows do not blind it."""
FEW_ROWS = 10
"""A spread taken from this many rows is doubled, and one taken from fewer grows further."""


@dataclass(frozen=True)
class Yardstick:
    """The spreads of the signals in training, in prepared units."""

    spreads: Array
    """[spans, 3, signals], of the window means of three views: each signal's level, its
    residual, and its step from the level that it had about ``HORIZON`` rows before."""
    change: Array
    """[signals], the root mean square of the change over ``HORIZON`` rows."""
    stillness: Array
    """[signals], the most rows that a continuous signal kept one value for; 0 for other kinds."""

    @classmethod
    def fit(cls, data: Runs, sample: Runs, mechanisms: Mechanisms) -> Self:
        """The spreads come from ``sample``, and the stillness from all of ``data``."""
        values, observed, age = sample.values, sample.observed, sample.age()
        floor = LEAST_NOISE * np.maximum(data.signals.resolution, 1)
        residuals, known = mechanisms.residuals(values, observed, np.arange(len(age)), age)
        steps = values - np.roll(window_means(values, SPANS[-1]), HORIZON, axis=0)
        seen = np.hstack([observed, known, observed & (age >= HORIZON + SPANS[-1])[:, None]])
        views = np.hstack([values, residuals, steps]) * seen
        spreads = [np.ones(views.shape[1])]
        for span in SPANS:
            whole = seen & (age >= span - 1)[:, None]
            spreads.append(_spread(window_means(views, span), whole, span, spreads[-1]))
        stacked = np.maximum(np.reshape(spreads[1:], (len(SPANS), 3, -1)), floor)
        stacked[..., data.signals.of_kind("empty")] = 1
        paired = observed & np.roll(observed, HORIZON, axis=0) & (age >= HORIZON)[:, None]
        changes = _sorted_sizes(values - np.roll(values, HORIZON, axis=0), paired)
        count = paired.sum(axis=0)
        # A wild row spoils two changes.
        change = _tame_mean(changes, changes[:, -min(2 * WILD_WINDOWS, len(values))], count)
        change = np.where(count >= HORIZON, change, stacked[0, 0])
        stillness = np.zeros(len(floor))
        for signal in np.flatnonzero(data.signals.of_kind("continuous")):
            column = data.values[data.observed[:, signal], signal]
            moves = np.flatnonzero(np.diff(column, prepend=np.inf, append=np.inf))
            stillness[signal] = np.diff(moves).max(initial=1)
        return cls(stacked, np.maximum(change, floor), stillness)

    def state_dict(self) -> StateDict:
        return asdict(self)

    @classmethod
    def load(cls, tree: StateDict, width: int) -> Self:
        self = cls(**tree)
        if [part.shape for part in vars(self).values()] != [
            (len(SPANS), 3, width),
            *[(width,)] * 2,
        ]:
            raise ValueError("the spreads of its diagnosis do not match its signals")
        return self

    def stuck(self, values: Array, observed: Array, normal: Array) -> Array:
        """[rows, signals], for how long each signal has kept its value.

        The unit is its longest spell in training, or at the rows listed in ``normal``.
        """
        count = np.cumsum(observed, axis=0)
        moved = np.diff(values, axis=0, prepend=np.inf) != 0
        repeats = count - np.maximum.accumulate(count * moved, axis=0)
        longest = np.maximum(self.stillness, repeats[normal].max(axis=0, initial=1))
        return repeats * (self.stillness > 0) / longest


def window_means(values: Array, span: int) -> Array:
    """The mean of each row and the ``span - 1`` before it. Rows before the first count as 0."""
    sums = values.copy()
    for doubling in range(span.bit_length() - 1):
        sums[2**doubling :] += sums[: -(2**doubling)].copy()
    return sums / span


def _spread(values: Array, seen: Array, span: int, otherwise: Array) -> Array:
    """Per column, the root mean square, or the deviation that its tail suggests if that is more.

    The tail matters for signals such as switches, which miss rarely and then by much.
    """
    count = seen.sum(axis=0)
    rows = np.maximum(count, 1)
    sizes = _sorted_sizes(values, seen)
    tail = np.clip(WILD_WINDOWS * span / rows, TAIL, 1 / 3)
    edge = sizes[np.arange(len(sizes)), -1 - (tail * count).astype(int)]
    normal = np.array([-NormalDist().inv_cdf(share / 2) for share in tail])
    bulk = _tame_mean(sizes, 2 * edge, count)
    return np.where(count > 0, np.maximum(edge / normal, bulk) * (1 + FEW_ROWS / rows), otherwise)


def _sorted_sizes(values: Array, seen: Array) -> Array:
    """[columns, rows], absolute values in rising order, with 0 for the cells not seen."""
    sizes = np.ascontiguousarray((np.abs(values) * seen).T)
    sizes.sort(axis=1)
    return sizes


def _tame_mean(sizes: Array, cap: Array, count: Array) -> Array:
    """The root mean square of each column's ``count`` sizes, none taken as more than ``cap``."""
    return np.sqrt((np.minimum(sizes, cap[:, None]) ** 2).sum(axis=1) / np.maximum(count, 1))
