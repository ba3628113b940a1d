"""The last step of preparing rows: from transformed readings to finite, scaled values."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np

from cgad.core.series import Array, Signals
from cgad.preprocessing.encoding import UNSEEN
from cgad.stats.jit import check_memory, compiled

CLIP = 1e6
"""No prepared value is further from 0, so that its square and more stay finite in float32."""

UNSEEN_STATE = 100.0
"""The prepared value of a state that training never showed."""

_SAME = 1e-12
"""A constant signal has not moved if it is this close, relative to its size."""

_TEXT, _CONSTANT, _RATE, _EMPTY = 1, 2, 4, 8
_NO_ROUNDING = np.empty((0, 0))


class Scaler(NamedTuple):
    """Every array has one entry per signal."""

    centre: Array
    scale: Array
    flags: Array

    @classmethod
    def of(cls, signals: Signals, text: Collection[str]) -> Self:
        """``text`` names the signals that are coded states."""
        flags = _TEXT * np.array([name in text for name in signals.names])
        flags += _CONSTANT * signals.of_kind("constant") + _EMPTY * signals.of_kind("empty")
        flags += _RATE * signals.taken_as("counter", "trend")
        centre, scale = (np.array(part, dtype=float) for part in (signals.centre, signals.scale))
        if not centre.shape == scale.shape == flags.shape:
            raise ValueError("its scales do not match its signals")
        return cls(centre, scale, flags)

    def apply(self, values: Array, rounding: Array | None, last: Array) -> Array:
        """Scale [rows, signals] in place, and give the mask of those that were observed.

        A gap gets the value before it. ``last`` is that of the row before, and is updated.
        """
        check_memory(last, self.flags.shape)
        observed = np.empty(values.shape, dtype=bool)
        _scale(values, observed, _NO_ROUNDING if rounding is None else rounding, last, *self)
        return observed


@compiled(error_model="numpy")
def _scale(
    values: Array,
    observed: Array,
    rounding: Array,
    last: Array,
    centre: Array,
    scale: Array,
    flags: Array,
) -> None:
    for row in range(len(values)):
        for at in range(len(flags)):
            reading = values[row, at]
            value, seen = (reading - centre[at]) / scale[at], reading == reading
            flag = flags[at]
            if flag:
                if flag & _TEXT and reading == UNSEEN:
                    value = UNSEEN_STATE
                if flag & _CONSTANT:
                    within = _SAME * abs(centre[at])
                    if len(rounding):  # A difference of two rounded totals is off by a whole step.
                        within += rounding[row, at] * (1.0 if flag & _RATE else 0.5)
                    value = 0.0 if abs(value) <= within else 1.0 if value > 0 else -1.0
                seen = seen and not flag & _EMPTY
            if seen:
                last[at] = min(max(value, -CLIP), CLIP)
            values[row, at], observed[row, at] = last[at], seen
