"""Missing data is news: outages, jumps in time, and sensors that are silent or stuck.

Each is noted at the row that shows it and again at the row that ends it, so a stream says what
the batch says. The state is a few numbers per signal.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from cgad.core.durations import spell_duration, spell_time
from cgad.core.notes import listing, note
from cgad.core.series import Array, Rows, Signals, StateDict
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
        first = state.get("row", 0)
        state["row"] = first + len(values)
        # A moment is a time, or else a row number: the other is NaN.
        moments = np.full((len(values), 2), np.nan)
        moments[:, 1] = np.arange(first, state["row"])
        moments[:, 0] = np.nan if clock is None else clock
        found = [
            *self._jumps(moments, pauses, state),
            *self._spells(values, observed, moments, state),
        ]
        for (row, _, template, since), same in groupby(sorted(found), lambda item: item[:4]):
            names = listing((self._names[item[4] % len(self._names)] for item in same), most=20)
            note(template.format(since=since, now=_spell(moments[row]), names=names))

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

    def _jumps(
        self, moments: Array, pauses: Array | None, state: StateDict
    ) -> Iterator[tuple[int, int, str, str, int]]:
        before = np.vstack([state.get("moment", moments[0]), moments[:-1]])
        state["moment"] = moments[-1].copy()
        if pauses is not None:
            for row in np.flatnonzero(pauses > self._pause).tolist():
                length = spell_duration(pauses[row] / 1e6)
                template = f"The time jumps by {length}: no data between {{since}} and {{now}}."
                if pauses[row] > self._max_gap:
                    template += " A new run starts there; data.max_gap sets the limit."
                yield row, -1, template, _spell(before[row]), 0

    def _spells(
        self, values: Array, observed: Array, moments: Array, state: StateDict
    ) -> Iterator[tuple[int, int, str, str, int]]:
        """Spells are runs of equal values, so a reading is made NaN, which equals nothing."""
        width, some = len(self._names), observed.any(axis=1, keepdims=True)
        series = np.hstack([np.where(observed, np.nan, 0), values, np.where(some, np.nan, 0)])
        counted = np.hstack([np.broadcast_to(some, observed.shape), observed, np.ones_like(some)])
        last = state.setdefault("runs", np.full((2, len(self._repeats)), [[np.nan], [0.0]]))
        since = state.setdefault("since", np.zeros((len(self._repeats), 2)))
        earlier = last[1].copy()
        repeats = run_lengths(series, counted, last)
        begins = counted & (repeats == 0)
        for at in np.flatnonzero(
            np.maximum(repeats.max(axis=0), earlier) >= self._repeats
        ).tolist():
            rows, kind = np.flatnonzero(counted[:, at]), at // width
            count, limit = np.append(earlier[at], repeats[rows, at]), self._repeats[at]
            tops = np.flatnonzero(begins[:, at])
            for templates, marks in (
                (_BEGINS, (count[1:] >= limit) & (count[:-1] < limit)),
                (_ENDS, (count[1:] == 0) & (count[:-1] >= limit)),
            ):
                for row in rows[marks]:
                    top = np.searchsorted(tops, row) - 1
                    start = moments[tops[top]] if top >= 0 else since[at]
                    yield row, kind, templates[kind], _spell(start), at
        renewed = begins.any(axis=0)
        since[renewed] = moments[len(begins) - 1 - begins[::-1].argmax(axis=0)[renewed]]


def _spell(moment: Array) -> str:
    return f"row {moment[1]:.0f}" if np.isnan(moment[0]) else spell_time(moment[0])
