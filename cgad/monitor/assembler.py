"""Readings that come late, twice or one signal at a time, made into the rows of the batch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from cgad.core.series import StateDict
from cgad.io.time.order import LONG_PAUSE

Values = dict[str, float | str]
Row = tuple[int, Values]

MAX_WAITING = 100_000
"""So many times may wait. Past that the earliest are given out, which bounds the memory."""
MAX_FILL = 100_000
"""However long a reading may be held, a pause gives at most this many rows."""


@dataclass(frozen=True)
class Timing:
    """How readings become rows. All lengths are in microseconds."""

    wait: int
    """How late a reading may be."""
    step: int = 0
    """Of the grid; 0 for a row at each time that has a reading."""
    hold: float | None = math.inf
    """For how long a reading stands in for the next, on a grid or in long format. None: for
    ``LONG_PAUSE`` times the longest recent interval of its signal."""


@dataclass
class Assembler:
    """The rows of one entity, in time order and each once.

    The watermark is the time of the newest reading, less the wait. While nothing arrives it moves
    on with the wall clock. A row is given out once the watermark has passed it.

    One wrong timestamp far ahead would make all that follows late. So a reading after a long
    pause counts only when a second time bears it out, and is dropped if the next falls back.
    """

    timing: Timing
    dropped: int = 0
    """Readings that came too late for their row, or had a time that nothing bore out."""
    partial: bool = False
    """Whether the readings are parts of rows, so that each signal's last value is held."""
    waiting: dict[int, list[Values]] = field(default_factory=dict)
    held: dict[str, tuple[int, float | str, int]] = field(default_factory=dict)
    """By signal: the time and value of its last reading, and its longest recent interval."""
    newest: int | None = None
    spacing: int = 0
    """The longest recent step between two times, by which a pause is called long."""
    given: int | None = None
    """The time of the last row given out."""
    last: list[Values] = field(default_factory=list)
    """The whole rows that were given out at that time."""
    ahead: tuple[int, list[Values]] | None = None

    def add(self, time: int, values: Values, partial: bool = False, sure: bool = False) -> None:
        """Take a reading. A ``sure`` time, such as the present, needs no second to bear it out.

        A gap in a whole row is no reading, so on a grid the last one is held through it.
        """
        self.partial |= partial or bool(self.timing.step)
        if self.timing.step and not partial:
            values = {name: value for name, value in values.items() if value == value}
        pause = max(LONG_PAUSE * (self.timing.step or self.spacing), self.timing.wait)
        leap = 0 if self.newest is None else time - self.newest
        jumps = leap > pause > 0
        if self.ahead and time == self.ahead[0]:
            _include(self.ahead[1], values)
        elif jumps and self.ahead is None and not sure:
            self.ahead = time, [values]
        else:
            if self.ahead and jumps and self.ahead[0] - time <= leap:
                self._believe_jump()
            elif self.ahead and leap > 0:
                self.dropped, self.ahead = self.dropped + len(self.ahead[1]), None
            self._accept(time, values)

    def _believe_jump(self) -> None:
        (time, rows), self.ahead = self.ahead or (0, []), None
        for values in rows:
            self._accept(time, values)

    def _accept(self, time: int, values: Values) -> None:
        if self.newest is None or time > self.newest:
            step = 0 if self.newest is None else time - self.newest
            self.newest, self.spacing = time, _longest(step, self.spacing)
        if self.given is None or time > self.given:
            _include(self.waiting.setdefault(time, []), values)
        elif time == self.given and not self.partial:  # Coarse timestamps: rows share a time.
            if not any(_same(values, row) for row in self.last):
                _include(self.waiting.setdefault(time, []), values)
        else:
            self.dropped += 1
            if self.partial:  # Too late for its own row, but not for those that hold it.
                self._hold(time, values)

    def _hold(self, time: int, values: Values) -> None:
        for name, value in values.items():
            before, _, interval = self.held.get(name, (time, value, 0))
            if time >= before:
                self.held[name] = time, value, _longest(time - before, interval)

    def rows(self, idle: float = 0.0) -> list[Row]:
        """The rows that are now final, ``idle`` seconds after the last reading arrived."""
        if not self.waiting or self.newest is None:
            return []
        watermark = self.newest + idle * 1e6 - self.timing.wait
        times = sorted(self.waiting)
        if len(times) > MAX_WAITING:
            watermark = max(watermark, times[-MAX_WAITING])
        return list(
            self._held_rows(times, watermark) if self.partial else self._whole(times, watermark)
        )

    def finish(self) -> list[Row]:
        """All that still waits, since the input has ended."""
        self._believe_jump()
        return self.rows(math.inf)

    def _whole(self, times: list[int], watermark: float) -> Iterator[Row]:
        for time in times:
            if time > watermark:
                return
            rows = self.waiting.pop(time)
            self.last = (self.last[-LONG_PAUSE:] if time == self.given else []) + rows
            self.given = time
            yield from ((time, row) for row in rows)

    def _held_rows(self, times: list[int], watermark: float) -> Iterator[Row]:
        step = self.timing.step
        slots = [-(-time // step) * step for time in times] if step else times
        for time, slot, following in zip(times, slots, [*slots[1:], None], strict=True):
            if step and self.given is not None:
                yield from self._fill(self.given + step, int(min(slot, watermark)))
            if slot >= watermark:
                return
            for values in self.waiting.pop(time):
                self._hold(time, values)
            if following != slot:
                yield from self._row(slot)

    def _fill(self, first: int, end: int) -> Iterator[Row]:
        """The rows of the grid that have no reading of their own, while any is still held."""
        for slot in range(first, end, self.timing.step)[:MAX_FILL]:
            if not (row := self._row(slot)):
                return
            yield from row

    def _row(self, slot: int) -> list[Row]:
        self.given, hold = slot, self.timing.hold
        if hold is None:
            limits = [
                LONG_PAUSE * max(own, self.spacing) if own else math.inf
                for *_, own in self.held.values()
            ]
        else:
            limits = [max(hold, self.timing.step)] * len(self.held)
        readings = zip(self.held.items(), limits, strict=True)
        values = {name: value for (name, (time, value, _)), most in readings if slot - time <= most}
        return [(slot, values)] if values else []

    def state_dict(self) -> StateDict:
        stored = vars(self) | {"waiting": list(self.waiting.items())}
        return {key: value for key, value in stored.items() if key != "timing"}

    @classmethod
    def load(cls, timing: Timing, stored: StateDict | None) -> "Assembler":
        if not stored:
            return cls(timing)
        fields: StateDict = {**stored, "waiting": dict(stored["waiting"])}
        return cls(timing, **fields)


def _longest(step: int, before: int) -> int:
    """A running maximum that fades, so that one outage is forgotten after some tens of steps."""
    return max(step, before - before // LONG_PAUSE) if step else before


def _same(one: Values, other: Values) -> bool:
    """Equal, where a gap equals a gap."""
    return one.keys() == other.keys() and all(
        value == other[name] or (value != value and other[name] != other[name])
        for name, value in one.items()
    )


def _include(rows: list[Values], values: Values) -> None:
    if not any(_same(values, row) for row in rows[-LONG_PAUSE:]):
        rows.append(values)
