"""Merging alarms into events, chunk by chunk and in bounded memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cgad.core.evidence import Trace
from cgad.core.series import StateDict
from cgad.diagnosis import Diagnoser
from cgad.results import Event, Explanation

CONTEXT = 64
"""How many rows before a stretch its diagnosis may look at."""
EXCERPT = 1024
"""An event is explained from at most this many of its first rows."""


@dataclass
class _Open:
    start: int
    end: int
    peak: float
    start_time: Any
    end_time: Any
    lead: int
    """How many rows of ``excerpt`` come before ``start``."""
    excerpt: Trace


class EventTracker:
    """Follows one stream's alarms. Positions count from the stream's first row."""

    def __init__(self, diagnoser: Diagnoser, gap: int) -> None:
        self.position = 0
        self._diagnoser = diagnoser
        self._gap = gap
        self._recent: Trace | None = None
        self._open: _Open | None = None
        self._explained: tuple[tuple[int, int], Explanation] | None = None

    def update(self, trace: Trace, index: pd.Index) -> list[Event]:
        """Take the next rows of the run, and give the events that they show to be over."""
        first, ended = self.position, []
        known = trace if self._recent is None else Trace.join([self._recent, trace])
        before = len(known) - len(trace)
        if self._open and (room := EXCERPT + self._open.lead - len(self._open.excerpt)) > 0:
            self._open.excerpt = Trace.join([self._open.excerpt, trace[:room]])
        alarms = np.flatnonzero(trace.alarm)
        bursts = np.split(alarms, np.flatnonzero(np.diff(alarms) > self._gap + 1) + 1)
        for burst in bursts if len(alarms) else ():
            start, last = int(burst[0]), int(burst[-1])
            if self._open and first + start - self._open.end > self._gap:
                ended += self._close()
            if self._open is None:
                lead = min(CONTEXT, before + start)
                excerpt = known[before + start - lead : before + start + EXCERPT]
                self._open = _Open(first + start, 0, -np.inf, index[start], None, lead, excerpt)
            self._open.end, self._open.end_time = first + last + 1, index[last]
            self._open.peak = max(self._open.peak, float(trace.score[burst].max()))
        self.position += len(trace)
        self._recent = known[-CONTEXT:]
        if self._open and self.position - self._open.end > self._gap:
            ended += self._close()
        return ended

    def end_run(self) -> list[Event]:
        """A new run begins, so whatever was going on is over."""
        self._recent = None
        return self._close()

    def ongoing(self) -> list[Event]:
        """The event that is still open, as it stands."""
        return [self._event(self._open, ongoing=True)] if self._open else []

    def _close(self) -> list[Event]:
        event, self._open = self._open, None
        return [self._event(event, ongoing=False)] if event else []

    def _event(self, event: _Open, ongoing: bool) -> Event:
        length = min(event.end - event.start, EXCERPT)
        if self._explained is None or self._explained[0] != (event.start, length):
            why = self._diagnoser.explain(event.excerpt[: event.lead + length], event.lead, None)
            self._explained = ((event.start, length), why)
        times = (event.start_time, event.end_time)
        return Event(event.start, event.end, event.peak, *times, ongoing, self._explained[1])

    def state_dict(self) -> StateDict:
        stored: StateDict = {"position": self.position}
        if self._recent is not None:
            stored["recent"] = self._recent.state_dict()
        if event := self._open:
            times = {
                name: _store_label(getattr(event, name)) for name in ("start_time", "end_time")
            }
            stored["open"] = {**vars(event), **times, "excerpt": event.excerpt.state_dict()}
        return stored

    def load(self, stored: StateDict) -> None:
        self.position = stored["position"]
        self._recent = Trace.load(stored["recent"]) if "recent" in stored else None
        if event := stored.get("open"):
            times = {name: _load_label(event[name]) for name in ("start_time", "end_time")}
            self._open = _Open(**{**event, **times, "excerpt": Trace.load(event["excerpt"])})


def _store_label(label: Any) -> Any:
    if isinstance(label, pd.Timestamp):
        return {"time": label.isoformat()}
    return label if isinstance(label, int | float | np.integer | np.floating) else str(label)


def _load_label(label: Any) -> Any:
    return pd.Timestamp(label["time"]) if isinstance(label, dict) else label
