"""The fragments of one incident, put together again for a reader.

An alarm that hovers round the threshold, or a fault that shows only at certain hours, makes many
events. ``Result.events`` keeps them apart; summaries and the report merge them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from heapq import nlargest

from cgad.results import Event

PAUSE = (100, 1000)
"""An incident may pause for as many rows as its events have lasted, held within this range. The
lower end bridges a day's quiet hours at 15 minutes a row, or an hour and a half at one a minute."""


@dataclass
class Incident:
    """Events with the same likely cause and only short pauses between them."""

    first: Event
    last: Event
    worst: Event
    """The most severe one, whose explanation stands for all."""
    events: int
    rows: int
    """How many rows lie within its events."""

    @classmethod
    def of(cls, event: Event) -> "Incident":
        return cls(event, event, event, 1, event.end - event.start)

    @property
    def severity(self) -> float:
        return self.worst.severity

    def goes_on_in(self, event: Event) -> bool:
        cut_off = self.last.ended_by is None
        return not cut_off and event.start - self.last.end <= min(
            max(self.rows, PAUSE[0]), PAUSE[1]
        )

    def add(self, event: Event) -> None:
        self.last, self.events = event, self.events + 1
        self.rows += event.end - event.start
        self.worst = max(self.worst, event, key=lambda event: event.severity)


class Incidents:
    """Merges events as they come in time order, and keeps the ``most`` severe incidents."""

    def __init__(self, most: int) -> None:
        self.count = 0
        self._most = most
        self._over: list[Incident] = []
        self._latest: dict[str, Incident] = {}

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            cause = (event.components if len(event.components) else event.causes).index[0]
            if (latest := self._latest.get(cause)) and latest.goes_on_in(event):
                latest.add(event)
                continue
            if latest:
                self._over = self._most_severe([*self._over, latest])
            self._latest[cause] = Incident.of(event)
            self.count += 1

    def kept(self) -> list[Incident]:
        """In time order."""
        found = self._most_severe([*self._over, *self._latest.values()])
        return sorted(found, key=lambda incident: incident.first.start)

    def _most_severe(self, incidents: list[Incident]) -> list[Incident]:
        return nlargest(self._most, incidents, key=lambda incident: incident.severity)
