"""Telling each of an entity's events once, and noting which rows it keeps out of training."""

import math
from collections.abc import Callable, Collection

from cgad.inference.events import CONTEXT
from cgad.monitor.state.ledger import Ledger
from cgad.monitor.state.store import Record
from cgad.report.records import by_name, event_record
from cgad.report.sentences import verdict
from cgad.results import Event

CAUSES = 3
UPDATE_ROWS = 4
"""More than a spike, so that the cause of a lasting fault is no longer that of one row."""


class EventLog:
    """Follows the stream's events in the ledger. ``tell`` queues a record and gives its id."""

    def __init__(self, ledger: Ledger, tell: Callable[..., str]) -> None:
        self._ledger, self._tell = ledger, tell
        told = ledger.event or {}
        self.causes: dict[str, float] = dict(list(told.get("causes", {}).items())[:CAUSES])
        self.verdict: str = told.get("text", "")
        self.closed = -math.inf
        """When the last event was closed."""
        self._worded: tuple[object, ...] = ()

    def follow(self, events: list[Event], now: float) -> None:
        """Events come in order, and one that was ongoing comes first."""
        for event in events:
            if self._ledger.event is None:
                self._open(event)
            self.causes = by_name(event.causes, CAUSES)
            # The findings cost more than a row's score, so they are renewed as the event doubles.
            stage = event.start, event.causes.index[0], int(event.end - event.start).bit_length()
            if stage != self._worded:
                self._worded, self.verdict = stage, verdict(event.explanation, 1)
            if event.ongoing:
                self._update(event)
            else:
                self._close(event_record(event), now)

    def cut_off(
        self, ended_by: str, end: int, end_time: str, absorbed: dict[str, float], now: float
    ) -> None:
        """Close the event in progress, if there is one, though no row has ended it.

        ``absorbed`` is what the next model has adapted to, so the fault may well go on.
        """
        if told := self._ledger.event:
            ending = {"end": end, "end_time": end_time, "ended_by": ended_by, "absorbed": absorbed}
            self._close(told | ending, now)

    def follow_offsets(self, absorbed: Collection[str], row: int) -> bool:
        """An event that ended by adaptation keeps rows out of training while its offset lasts.

        Gives whether the ledger has changed.
        """
        ledger = self._ledger
        if ledger.event or not ledger.offsets:
            return False
        before, ledger.offsets = ledger.offsets, [one for one in ledger.offsets if one in absorbed]
        if not ledger.offsets:
            ledger.spans[-1][1] = row
        return ledger.offsets != before

    def _open(self, event: Event) -> None:
        ledger = self._ledger
        record: Record = event_record(event) | {"ongoing": True, "ended_by": None, "absorbed": {}}
        record["event"] = self._tell("event_open", **record, model=ledger.version)
        ledger.event, ledger.events = record, ledger.events + 1
        first = max(event.start - CONTEXT, 0)  # A fault may begin so long before its alarm.
        if ledger.spans and (ledger.spans[-1][1] is None or ledger.spans[-1][1] >= first):
            ledger.spans[-1][1] = None
        else:
            ledger.spans.append([first, None])

    def _update(self, event: Event) -> None:
        """The first cause rests on few rows. Tell of another, whenever the event has doubled."""
        told = self._ledger.event or {}
        grown = event.end - told["start"] >= max(2 * (told["end"] - told["start"]), UPDATE_ROWS)
        if grown and event.causes.index[0] != next(iter(told["causes"])):
            self._ledger.event = self._continued(event_record(event))
            self._tell("event_update", **self._ledger.event)

    def _close(self, record: Record, now: float) -> None:
        ledger = self._ledger
        self._tell("event_close", **self._continued(record | {"ongoing": False}))
        ledger.event, self.closed = None, now
        ledger.offsets = list(dict.fromkeys([*ledger.offsets, *record["absorbed"]]))
        if not ledger.offsets:
            ledger.spans[-1][1] = record["end"] + CONTEXT

    def _continued(self, record: Record) -> Record:
        """An event keeps its beginning, even if another model has taken over since."""
        told = self._ledger.event or {}
        own = {key: told[key] for key in ("event", "start", "start_time")}
        return record | own | {"model": self._ledger.version}
