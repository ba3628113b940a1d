"""The fragments of one incident, put together again for a reader.

An alarm that hovers round the threshold, or a fault that shows only at certain hours, makes many
events. ``Result.events`` keeps them apart; summaries and the report merge them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from heapq import nlargest

from cgad.results import Event
from cgad.results.explanation import candidates

PAUSE = (100, 1000)
"""An incident may pause for as long as it lasts on either side, held within this range. The
lower end bridges a day's quiet hours at 15 minutes a row, or an hour and a half at one a minute."""


def _suspects(event: Event) -> set[str]:
    return {*candidates(event.components if len(event.components) else event.causes)[:3]}


@dataclass(eq=False)
class Incident:
    """Events that share a likely cause and have only short pauses between them."""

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

    def reaches(self, start: int, rows: int) -> bool:
        """Whether an event of so many rows, from ``start``, is near enough to be its next."""
        pause = min(max(min(self.rows, rows), PAUSE[0]), PAUSE[1])
        return self.last.ended_by is not None and start - self.last.end <= pause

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
        self._open: list[tuple[Incident, set[str]]] = []
        """Those that may go on, the latest last, each with the suspects of its last event."""

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            suspects = _suspects(event)
            over = [
                incident
                for incident, _ in self._open
                if not incident.reaches(event.start, PAUSE[1])
            ]
            self._over = self._most_severe(self._over + over) if over else self._over
            self._open = [entry for entry in self._open if entry[0] not in over]
            akin = [
                at
                for at, (incident, theirs) in enumerate(self._open)
                if theirs & suspects and incident.reaches(event.start, event.end - event.start)
            ]
            if akin:
                incident, _ = self._open.pop(akin[-1])
                incident.add(event)
            else:
                incident, self.count = Incident.of(event), self.count + 1
            self._open.append((incident, suspects))

    def kept(self) -> list[Incident]:
        """In the order of their rows."""
        found = self._most_severe(self._over + [incident for incident, _ in self._open])
        return sorted(found, key=lambda incident: incident.first.start)

    def _most_severe(self, incidents: list[Incident]) -> list[Incident]:
        return nlargest(self._most, incidents, key=lambda incident: incident.severity)
