"""Missing data is news: outages, jumps in time, and sensors that are silent or stuck.

Each is noted at the row that shows it and again at the row that ends it, so a stream says what
the batch says. The state is a few numbers per signal.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from cgad.core.durations import spell_duration, spell_time
from cgad.core.notes import listing, note
from cgad.core.series import Array, Rows, Signals, StateDict
from cgad.stats.jit import check_memory, compiled
from cgad.stats.run_length import run_lengths

SILENT_ROWS = 10
"""So many rows without a value are a dropout. One cell in ten missing at random never is."""

STUCK_ROWS = 30
"""So many equal readings are stuck, for a signal that repeats fewer than one in ten."""

MARGIN = 3
"""A spell counts from this many times the long spells of training."""


_COARSE = 0.1
"""In deviations: rounded to more than this, a healthy signal may well keep one value."""

_BEGINS = (
    "Sensors that give no value since {since} may be dead: {names}.",
    "Sensors that are stuck at one value since {since} may be dead: {names}.",
    "No signal has a value since {since}.",
)
_ENDS = (
    "Sensors gave no value from {since}, and are back at {now}: {names}.",
    "Sensors were stuck at one value from {since}, and move again at {now}: {names}.",
    "No signal had a value from {since}; data is back at {now}.",
)


def spell_limits(values: Array, continuous: bool, interval: int) -> tuple[float, float]:
    """From how many rows a signal with these training values is silent, and is stuck.

    Gaps that recur are usual for it, as with an analyser; one long outage in training is not.
    """
    rows = np.flatnonzero(np.isfinite(values))
    if not len(rows):
        return np.inf, np.inf
    gaps = np.diff(rows)[np.diff(rows) > 1]
    long = np.quantile(gaps, 0.99, method="lower") if len(gaps) >= 10 else interval
    repeats = run_lengths(values[rows, None], np.ones((len(rows), 1), dtype=bool))
    moving = continuous and (repeats > 0).mean() < 0.1
    return max(SILENT_ROWS, MARGIN * float(long)), STUCK_ROWS if moving else np.inf


class _Mark(NamedTuple):
    """What a row shows. Marks sort in the order in which they are told."""

    row: int
    kind: int
    template: str
    since: str
    signal: int


class Dropouts:
    """Watches the prepared rows of a stream, from run to run."""

    def __init__(self, signals: Signals, limits: Array, pause: float, max_gap: float) -> None:
        """``limits`` is [2, signals], in rows. A jump over either length of time is noted."""
        self._names, self._pause, self._max_gap = signals.names, min(pause, max_gap), max_gap
        # A spell of n rows has n - 1 repeats. Its columns: silent signals, stuck ones, the outage.
        self._repeats = np.append(limits, limits[0].min()) - 1

    def watch(self, rows: Rows, pauses: Array | None, state: StateDict) -> None:
        """Note what the next rows show. ``pauses`` are the microseconds since the row before."""
        values, observed, clock, rounding = rows
        if rounding is not None:  # One rounded signal may be stuck; several are a rounded export.
            exported = (rounding > 0).sum(axis=1, keepdims=True) > 1
            values = np.where(exported & (rounding > _COARSE), np.nan, values)
        if "runs" not in state:
            state["runs"] = np.full((2, len(self._repeats)), [[np.nan], [0.0]])
            state["since"] = np.zeros((len(self._repeats), 2))
        last, since, first = state["runs"], state["since"], state.get("row", 0)
        check_memory(last, (2, 2 * values.shape[1] + 1))
        check_memory(since, (len(self._repeats), 2))
        # A moment is a time, or else a row number: the other is NaN.
        moments, marks = np.empty((len(values), 2)), np.empty((3 * values.size, 5))
        moments[:, 0] = np.nan if clock is None else clock
        count = _spells(values, observed, first, self._repeats, last, since, moments, marks)
        before = state.get("moment")
        state["row"], state["moment"] = first + len(values), moments[-1].copy()
        jumps = () if pauses is None else (pauses > self._pause).nonzero()[0].tolist()
        if count or len(jumps):
            found = [self._spell_mark(mark) for mark in marks[:count]]
            if pauses is not None:
                earlier = np.vstack([moments[0] if before is None else before, moments])
                found += [self._jump(row, pauses[row], earlier[row]) for row in jumps]
            self._tell(found, moments)

    def dead(self, state: StateDict) -> dict[str, str]:
        """The signals that are ``silent`` or ``stuck`` after the last row watched."""
        if "runs" not in state:
            return {}
        width = len(self._names)
        over = np.flatnonzero((state["runs"][1] >= self._repeats)[:-1])[::-1]
        return {self._names[at % width]: ("silent", "stuck")[at // width] for at in over}

    def outage(self, state: StateDict) -> bool:
        """Whether the last rows watched are a dropout of all signals."""
        return "runs" in state and bool(state["runs"][1, -1] >= self._repeats[-1])

    def _jump(self, row: int, pause: float, before: Array) -> _Mark:
        length = spell_duration(pause / 1e6)
        template = f"The time jumps by {length}: no data between {{since}} and {{now}}."
        if pause > self._max_gap:
            template += " A new run starts there; data.max_gap sets the limit."
        return _Mark(row, -1, template, _spell(before), 0)

    def _spell_mark(self, mark: Array) -> _Mark:
        row, at, ends = map(int, mark[:3])
        kind, signal = divmod(at, len(self._names))
        return _Mark(row, kind, (_BEGINS, _ENDS)[ends][kind], _spell(mark[3:]), signal)

    def _tell(self, found: list[_Mark], moments: Array) -> None:
        for (row, _, template, since), same in groupby(sorted(found), lambda mark: mark[:4]):
            names = listing((self._names[mark.signal] for mark in same), most=20)
            note(template.format(since=since, now=_spell(moments[row]), names=names))


@compiled()
def _spells(
    values: Array,
    observed: Array,
    first: int,
    repeats: Array,
    last: Array,
    since: Array,
    moments: Array,
    marks: Array,
) -> int:
    """Follow the spells, number the ``moments`` from ``first``, and count the ``marks`` made.

    Spells are runs of equal values, so a reading is made NaN, which equals nothing. ``last`` is
    [2, spells], their latest values and repeats, and ``since`` the moments at which they began.
    A mark is a row, a spell, whether it ends there or just shows, and the moment it began.
    """
    width, count, some = values.shape[1], 0, np.empty(len(values), dtype=np.bool_)
    for row in range(len(values)):
        moments[row, 1], found = first + row, False
        for signal in range(width):
            found |= observed[row, signal]
        some[row] = found
    for at in range(2 * width + 1):
        kind, own, limit = at // width, np.uint64(at % width), repeats[at]
        latest, before, top = last[0, at], last[1, at], -1
        for row in range(len(values)):
            if kind == 1:
                value, counted = values[row, own], observed[row, own]
            elif kind == 0:
                value, counted = np.nan if observed[row, own] else 0.0, some[row]
            else:
                value, counted = np.nan if some[row] else 0.0, True
            if not counted:
                continue
            same = value == latest
            if (before < limit <= before + 1) if same else before >= limit:
                marks[count, 0], marks[count, 1], marks[count, 2] = row, at, not same
                for part in range(2):
                    marks[count, 3 + part] = since[at, part] if top < 0 else moments[top, part]
                count += 1
            latest, before, top = (value, before + 1, top) if same else (value, 0.0, row)
        last[0, at], last[1, at] = latest, before
        if top >= 0:
            since[at, 0], since[at, 1] = moments[top, 0], moments[top, 1]
    return count


def _spell(moment: Array) -> str:
    return f"row {moment[1]:.0f}" if np.isnan(moment[0]) else spell_time(moment[0])
