"""From a signal's readings to the quantity that is modelled: a rate, an angle or a logarithm.

Each transform is causal, and any split of a run into chunks gives the same values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cgad.core.series import Array, StateDict

_JITTER = 0.7
"""A step in time counts as two sampling intervals from 1.7 of them on."""


class Transform(NamedTuple):
    """What is done to one signal before it is scaled, in the order of the fields."""

    kind: str = "plain"
    sentinels: Sequence[float] = ()
    """Values that stand for no reading."""
    hold: int = 0
    """For a value held between readings, the rows between them. Its repeats are gaps for twice
    as long; after that they count again, so that a stuck analyser shows."""
    quantum: float = 0.0
    """A rate is rounded to this, so that the rounding error of a large total is not its noise."""
    whole_steps: bool = False
    """Whether a rate is per whole interval, because only the timestamps jitter."""
    restart: float = 0.0
    """A counter that falls to half, or to this much for each interval, has restarted."""
    turn: float = 0.0
    """An angle's full turn."""
    low: float = 0.0
    """Where an angle's circle is cut, or the least value of which a logarithm is taken."""


def carry(values: Array, known: Array, before: Array) -> Array:
    """[1 + rows, signals]: ``before``, and then the latest known value at each row."""
    latest = np.maximum.accumulate(np.arange(1, len(values) + 1)[:, None] * known, axis=0)
    stacked = np.concatenate([before[None], values])
    stacked[1:] = np.take_along_axis(stacked, latest, axis=0)
    return stacked


class Transforms:
    """The transforms of all signals, applied to many at once."""

    def __init__(self, each: Sequence[Transform], step: float) -> None:
        """``step`` is the usual sampling interval in microseconds, 0 if there is none."""
        self.each, self._step = list(each), step or 1.0
        kinds = np.array([one.kind for one in each])
        self._fields = {
            name: np.array([getattr(one, name) for one in each]) for name in Transform._fields[2:]
        }
        self._counters = kinds == "counter"
        self._held = np.flatnonzero(self._fields["hold"])
        self.rates = np.flatnonzero(self._counters | (kinds == "trend"))
        self._angles, self.logs = np.flatnonzero(kinds == "angle"), np.flatnonzero(kinds == "log")
        self._plain = not any(map(len, (self._held, self.rates, self._angles, self.logs)))
        self._sentinels = [(at, value) for at, one in enumerate(each) for value in one.sentinels]

    def drop_sentinels(self, raw: Array) -> list[tuple[int, int, float]]:
        """Make gaps of them, in place. Gives the first row, signal and value of each one found."""
        found = []
        for at, value in self._sentinels:
            with np.errstate(over="ignore"):
                same = (raw[:, at] == value) | (raw[:, at] == np.float32(value))
            if same.any():
                raw[same, at] = np.nan
                found.append((int(same.argmax()), at, value))
        return sorted(found)

    def apply(self, raw: Array, times: Array | None, state: StateDict) -> Array:
        """Transform the next [rows, signals] of a run in place. Gaps are NaN."""
        if self._plain:
            return raw
        with np.errstate(over="ignore", invalid="ignore"):
            if len(at := self._held):
                raw[:, at] = self._without_repeats(raw[:, at], state)
            if len(at := self.rates):
                raw[:, at] = self._rate(raw[:, at], self._elapsed(len(raw), times, state), state)
            if len(at := self._angles):
                low, turn = self._fields["low"][at], self._fields["turn"][at]
                ahead = raw[:, at] - low
                # Any usual range is within a turn of training's. A value beyond is no angle.
                wraps = np.abs(ahead - turn / 2) <= 1.5 * turn
                raw[:, at] = low + np.where(wraps, ahead % turn, ahead)
            if len(at := self.logs):
                raw[:, at] = np.log(np.maximum(raw[:, at], self._fields["low"][at]))
        return raw

    def _without_repeats(self, values: Array, state: StateDict) -> Array:
        last, age = state.setdefault("held", np.full((2, values.shape[1]), [[np.nan], [0.0]]))
        known = np.isfinite(values)
        seen = carry(values, known, last)
        rows = np.broadcast_to(np.arange(1.0, len(values) + 1)[:, None], values.shape)
        ages = rows - carry(rows, known & (values != seen[:-1]), -age)[1:]
        last[:], age[:] = seen[-1], ages[-1]
        return np.where((ages > 0) & (ages < 2 * self._fields["hold"][self._held]), np.nan, values)

    def _elapsed(self, rows: int, times: Array | None, state: StateDict) -> Array:
        """[rows], microseconds into the run. A row whose time does not advance takes one step."""
        steps = np.full(rows, self._step)
        if times is not None and self._step > 1:
            given = np.diff(times, prepend=state.get("time") or times[0])
            steps = np.where(given > 0, given, steps)
        state["time"] = None if times is None else int(times[-1])
        elapsed = state.get("elapsed", 0.0) + np.cumsum(steps)
        state["elapsed"] = float(elapsed[-1])
        return np.asarray(elapsed)

    def _rate(self, totals: Array, elapsed: Array, state: StateDict) -> Array:
        """(x[t] - x[s]) / (t - s) per usual interval, with s the time of the reading before."""
        quantum, whole, restart = (
            self._fields[name][self.rates] for name in ("quantum", "whole_steps", "restart")
        )
        last, when = state.setdefault("totals", np.full((2, totals.shape[1]), np.nan))
        known, now = np.isfinite(totals), np.broadcast_to(elapsed[:, None], totals.shape)
        before, then = carry(totals, known, last), carry(now, known, when)
        last[:], when[:] = before[-1], then[-1]
        steps = (now - then[:-1]) / self._step
        steps = np.where(whole, np.maximum(np.floor(steps + 1 - _JITTER), 1), steps)
        rise = totals - before[:-1]
        fell = (rise < 0) & (totals <= np.maximum(before[:-1] / 2, restart * steps))
        rate = np.round(rise / steps / quantum) * quantum
        return np.where(fell & self._counters[self.rates], np.nan, rate)
