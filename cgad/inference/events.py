"""Merging alarms into events, chunk by chunk and in bounded memory."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cgad.core.evidence import Trace
from cgad.core.series import StateDict
from cgad.diagnosis.findings import Describer
from cgad.diagnosis.findings.originals import Originals
from cgad.inference.ending import ending
from cgad.results import Event, Explanation
from cgad.results.event import EXCERPT
from cgad.stats.views import LEVEL

CONTEXT = 64
"""How many rows before a stretch its diagnosis may look at."""
_TIMES = ("start_time", "end_time")


class _Rows(NamedTuple):
    """Consecutive scored rows of one run."""

    trace: Trace
    originals: Originals

    def part(self, first: int | None, end: int | None) -> "_Rows":
        return _Rows(self.trace[first:end], self.originals[first:end])

    @classmethod
    def join(cls, pieces: Sequence["_Rows"]) -> Self:
        traces = [_completed(piece.trace, pieces[-1].trace) for piece in pieces]
        return cls(Trace.join(traces), Originals.join([piece.originals for piece in pieces]))

    @classmethod
    def load(cls, trace: StateDict, originals: StateDict | None) -> Self:
        loaded = Trace.load(trace)
        if (residuals := loaded.evidence.values).shape[1] == LEVEL:  # Format 1 lacks that view.
            views = np.concatenate([residuals, loaded.values[:, None]], axis=1)
            loaded = replace(loaded, evidence=replace(loaded.evidence, values=views))
        return cls(loaded, Originals.load(originals, loaded))


class _Recent:
    """The latest chunk of a run and the ``CONTEXT`` rows before it, joined only when needed."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[_Rows, int]] = deque()
        self.rows = 0

    def add(self, new: _Rows, count: int) -> None:
        while self._pieces and self.rows - self._pieces[0][1] >= CONTEXT:
            self.rows -= self._pieces.popleft()[1]
        self._pieces.append((new, count))
        self.rows += count

    def part(self, first: int, end: int) -> _Rows:
        """A copy of some of its ``rows``."""
        found, top = [], 0
        for piece, count in self._pieces:
            if first < top + count and top < end:
                whole = first <= top and top + count <= end
                found.append(piece if whole else piece.part(max(first - top, 0), end - top))
            top += count
        return _Rows.join([*found, self._pieces[-1][0].part(0, 0)])


@dataclass
class _Open:
    start: int
    end: int
    peak: float
    start_time: Any
    end_time: Any
    lead: int
    """How many rows of ``excerpt`` come before ``start``."""
    excerpt: _Rows
    severity: float = 0.0
    leader: int = 0
    """The signal with the highest score in the last row in alarm."""


class EventTracker:
    """Follows one stream's alarms. Positions count from the stream's first row."""

    def __init__(self, describer: Describer, gap: int) -> None:
        self.position = 0
        self._describer = describer
        self._gap = gap
        self._recent = _Recent()
        self._open: _Open | None = None
        self._explained: tuple[tuple[int, int, int], Explanation] | None = None

    def update(
        self, trace: Trace, originals: Originals, labels: pd.Index, top: int = 0
    ) -> list[Event]:
        """Take the next rows of the run, and give the events that they show to be over.

        Their ``labels`` begin at position ``top``.
        """
        first, new, count = self.position, _Rows(trace, originals), len(trace.alarm)
        self._recent.add(new, count)
        self.position += count
        if (event := self._open) and (room := EXCERPT + event.lead - len(event.excerpt.trace)):
            event.excerpt = _Rows.join([event.excerpt, new.part(0, room)])
        ended: list[Event] = []
        if len(alarms := trace.alarm.nonzero()[0]):
            for burst in np.split(alarms, np.flatnonzero(np.diff(alarms) > self._gap + 1) + 1):
                start, last = int(burst[0]), int(burst[-1])
                ended += self._close_by(first + start)
                event = self._open = self._open or self._opened(first + start, labels[top + start])
                event.end, event.end_time = first + last + 1, labels[top + last]
                event.peak = max(event.peak, float(trace.score[burst].max()))
                event.severity = max(event.severity, self._severity(trace[burst]))
                event.leader = int(np.nan_to_num(trace.signals[last]).argmax())
        return ended + self._close_by(self.position)

    def _opened(self, start: int, time: Any) -> _Open:
        at = self._recent.rows - (self.position - start)
        lead = min(CONTEXT, at)
        return _Open(
            start, 0, -np.inf, time, None, lead, self._recent.part(at - lead, at + EXCERPT)
        )

    def _close_by(self, position: int) -> list[Event]:
        """The open event, if the rows before ``position`` show it to be over."""
        if not self._open or position - self._open.end <= self._gap:
            return []
        end = self._recent.rows - self.position + self._open.end + self._gap + 1
        return self._close(self._recent.part(end - min(self._gap + 1, CONTEXT), end))

    def end_run(self) -> list[Event]:
        """A new run begins, so whatever was going on is cut off."""
        self._recent = _Recent()
        return self._close(None)

    def ongoing(self) -> list[Event]:
        """The event that is still open, as it stands."""
        return [self._event(self._open, ongoing=True)] if self._open else []

    def _severity(self, trace: Trace) -> float:
        return float(self._describer.deviations(trace).max())

    def _close(self, quiet: _Rows | None) -> list[Event]:
        """``quiet`` are the last of the rows without an alarm that show the event to be over."""
        event, self._open = self._open, None
        if event is None:
            return []
        closed = self._event(event, ongoing=False)
        return [closed if quiet is None else self._with_ending(closed, event, quiet)]

    def _with_ending(self, closed: Event, event: _Open, quiet: _Rows) -> Event:
        excerpt, units = event.excerpt.trace, self._describer.units
        during = excerpt[event.lead : event.lead + event.end - event.start]
        how, offsets = ending(excerpt[: event.lead], during, quiet.trace, event.leader)
        if how != "adaptation":
            return replace(closed, ended_by=how)
        last = replace(quiet.trace[-1:], absorbed=offsets[None])
        sizes = units.offsets(last, quiet.originals.readings[-1:])[0]
        order = [at for at in np.argsort(-np.abs(offsets)) if offsets[at]]
        absorbed = pd.Series(sizes[order], [units.signals.names[at] for at in order])
        return replace(closed, ended_by=how, absorbed=absorbed.rename("absorbed"))

    def _event(self, event: _Open, ongoing: bool) -> Event:
        length = min(event.end - event.start, EXCERPT)
        # The quiet rows after it tell a spike from a step that the alarm soon gave up on.
        after = 0 if ongoing else min(self._gap + 1, CONTEXT)
        if self._explained is None or self._explained[0] != (event.start, length, after):
            trace, originals = event.excerpt.part(0, event.lead + length + after)
            if isinstance(event.end_time, pd.Timestamp):
                originals = replace(originals, zone=event.end_time.tz)
            rows = slice(event.lead, event.lead + length)
            why = self._describer.explain(trace, originals, rows, event.start - event.lead)
            self._explained = ((event.start, length, after), why)
        extent = (event.start, event.end, event.peak, event.start_time, event.end_time)
        return Event(*extent, ongoing, self._explained[1], event.severity)

    def state_dict(self) -> StateDict:
        stored: StateDict = {"position": self.position}
        if count := self._recent.rows:
            recent = self._recent.part(count - CONTEXT, count)
            stored["recent"], stored["originals"] = (part.state_dict() for part in recent)
        if event := self._open:
            times = {name: _store_label(getattr(event, name)) for name in _TIMES}
            excerpt, originals = (part.state_dict() for part in event.excerpt)
            stored["open"] = {**vars(event), **times, "excerpt": excerpt, "originals": originals}
        return stored

    def load(self, stored: StateDict) -> None:
        self.position = stored["position"]
        if "recent" in stored:
            recent = _Rows.load(stored["recent"], stored.get("originals"))
            self._recent.add(recent, len(recent.trace))
        if event := dict(stored.get("open", {})):
            excerpt = _Rows.load(event["excerpt"], event.pop("originals", None))
            if "severity" not in event:  # Format 1 has only the excerpt to tell it from.
                rows = np.flatnonzero(excerpt.trace.alarm)
                rows = rows[rows >= event["lead"]]
                event["severity"] = self._severity(excerpt.trace[rows])
                event["leader"] = int(np.nan_to_num(excerpt.trace.signals[rows[-1]]).argmax())
            times = {name: _load_label(event[name]) for name in _TIMES}
            self._open = _Open(**{**event, **times, "excerpt": excerpt})


def _completed(trace: Trace, like: Trace) -> Trace:
    """With neutral values for the fields that ``like`` has, which format 1 did not store."""
    rows, shape = len(trace), trace.values.shape
    if trace.evidence.widening is None and like.evidence.widening is not None:
        trace = replace(trace, evidence=replace(trace.evidence, widening=np.ones(shape)))
    if trace.deviation is None and like.deviation is not None:
        trace = replace(trace, deviation=np.zeros(rows))
    if trace.absorbed is None and like.absorbed is not None:
        trace = replace(trace, absorbed=np.zeros(shape))
    return trace


def _store_label(label: Any) -> Any:
    if isinstance(label, pd.Timestamp):
        return {"time": label.isoformat()}
    return label if isinstance(label, int | float | np.integer | np.floating) else str(label)


def _load_label(label: Any) -> Any:
    return pd.Timestamp(label["time"]) if isinstance(label, dict) else label
