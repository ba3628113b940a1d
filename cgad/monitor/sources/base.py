"""What the loop asks of a source, and what the sources of single readings share."""

import math
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.errors import DataError
from cgad.io.line_parser import LineParser, Reading
from cgad.io.time.dates import DAY, SECOND
from cgad.io.time.order import LONG_PAUSE
from cgad.monitor.assembler import Assembler, Timing, Values
from cgad.monitor.config import FileConfig, MqttConfig, SourceConfig, length
from cgad.monitor.state.block import Block
from cgad.monitor.state.store import Store

DEFAULT_ENTITY = "default"
"""The name of the only entity of a source that is not split."""
MAX_NAME = 1000
"""Characters in a name or a text state. No longer one is a name."""
REFUSALS = {
    "late": "Readings that are repeated, too late or wrongly timed are passed over",
    "unreadable": "Input that cannot be read is passed over",
    "oversized": "Input that is too large is refused",
    "limit": "Series are not watched, because of source.max_entities or source.max_signals",
}
RETELL = 3600.0
"""Seconds before a refusal of the same kind is told again."""
POLL = 0.5
"""Seconds between two looks at a source that has nothing new."""


@dataclass
class Batch:
    rows: dict[str, Block] = field(default_factory=dict)
    """By entity."""
    behind: bool = False
    """Whether more is to be had at once."""


class Source(ABC):
    """Gives each row once. It notes its progress in the store, within the round's transaction."""

    max_retry = 0.0
    """The most seconds between two attempts while it is down, where an attempt costs anything."""

    def __init__(self, config: SourceConfig, store: Store) -> None:
        self._limits, self._store = config, store
        self._entities = set(store.entities("progress"))
        self.refused = Counter(dict.fromkeys(REFUSALS, 0))
        self.refused_at: dict[str, float] = {}
        """By reason, the time of the last refusal."""
        self._told: dict[str, float] = {}

    @abstractmethod
    def read(self, now: float) -> Batch:
        """The rows that are new and final at this time. Raises ``Unavailable``."""

    def heard(self, block: Block, now: float) -> float:
        """When these rows, just read, were new. Old rows are no sign that an entity is alive."""
        return now

    def committed(self) -> None:  # noqa: B027
        """What ``read`` gave is on the disk."""

    def pause(self, stop: threading.Event) -> None:
        """Wait until there may be more to read."""
        stop.wait(POLL)

    def forget(self, entity: str) -> None:
        self._entities.discard(entity)

    def close(self) -> None:  # noqa: B027
        """Let go of the connection."""

    def refuse(self, reason: str, detail: str, now: float, count: int = 1) -> None:
        self.refused[reason] += count
        self.refused_at[reason] = now
        if now - self._told.get(reason, -math.inf) >= RETELL:
            self._told[reason] = now
            notes.note(f"{REFUSALS[reason]}: {detail[:300].rstrip('.')}.")

    def _admits(self, entity: str, now: float) -> bool:
        if entity not in self._entities:
            if len(entity) > MAX_NAME or len(self._entities) >= self._limits.max_entities:
                self.refuse("limit", f"the entity {entity[:80]!r}", now)
                return False
            self._entities.add(entity)
        return True


class AssembledSource(Source):
    """A source of readings that must be sorted into rows. What still waits is stored too."""

    def __init__(self, config: FileConfig | MqttConfig, data: DataConfig, store: Store) -> None:
        super().__init__(config, store)
        step = length(config.step or "0")
        hold = length(config.hold) if config.hold else LONG_PAUSE * step or None
        self._timing, self._data = Timing(length(config.wait), step, hold), data
        self._zone = ZoneInfo(data.timezone) if data.timezone else None
        self._assemblers = {
            entity: Assembler.load(self._timing, store.get(entity, "assembler"))
            for entity in store.entities("assembler")
        }
        self._entities.update(self._assemblers)
        self._series = {name: set(store.get(name, "series", ())) for name in self._assemblers}
        self._arrived: dict[str, float] = {}
        self._changed: set[str] = set()
        self._unread = ""
        """Why input could last not be read."""

    def forget(self, entity: str) -> None:
        super().forget(entity)
        for by_entity in (self._assemblers, self._series, self._arrived):
            by_entity.pop(entity, None)
        self._changed.discard(entity)

    @contextmanager
    def _tolerant(self, where: str, now: float) -> Iterator[None]:
        """Input that stopped the monitor would come again at each start, so none may."""
        try:
            yield
        except (DataError, ValueError, ArithmeticError, LookupError) as error:
            self._unread = str(error) if isinstance(error, DataError) else f"{error!r}."
            self.refuse("unreadable", f"{where}. {self._unread}", now)

    def _in_utc(self, time: int, parser: LineParser, entity: str) -> int:
        """A time without a zone is in ``data.timezone``, and in UTC if that is not set.

        In the hour that is repeated when summer time ends, it is the one nearer to the last.
        """
        clock = parser.clock
        if (
            not self._zone
            or parser.state["zoned"]
            or not clock
            or clock.kind in ("epoch", "elapsed")
        ):
            return time
        local = datetime(1970, 1, 1, tzinfo=self._zone) + timedelta(microseconds=time)
        offsets = (local.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        times = [time - round(offset.total_seconds()) * SECOND for offset in offsets]
        newest = self._assemblers[entity].newest if entity in self._assemblers else None
        return min(times, key=lambda each: abs(each - (newest or times[0])))

    def _add(self, entity: str, time: int, reading: Reading, now: float) -> None:
        if time > now * SECOND + DAY:  # A day is more than any zone is ahead.
            self.refuse("late", f"a time of {entity!r} lies in the future", now)
            return
        if not (reading.values and self._admits(entity, now)):
            return
        assembler = self._assemblers.get(entity)
        if assembler is None:
            assembler = self._assemblers[entity] = Assembler(self._timing)
        if not (values := self._within_limits(entity, reading.values, now)):
            return
        before = assembler.dropped
        present = abs(time - now * SECOND) <= max(self._timing.wait, 60 * SECOND)
        assembler.add(time, values, reading.partial, sure=present)
        if count := assembler.dropped - before:
            self.refuse("late", f"some of {entity!r}; source.wait sets the limit", now, count)
        self._arrived[entity] = now
        self._changed.add(entity)

    def _within_limits(self, entity: str, values: Values, now: float) -> Values:
        known = self._series.setdefault(entity, set())
        if new := [name for name in values if name not in known]:
            room = max(self._limits.max_signals - len(known), 0)
            known.update([name for name in new if len(name) <= MAX_NAME][:room])
            if unknown := [name[:80] for name in new if name not in known]:
                self.refuse("limit", f"{notes.listing(unknown)} of {entity!r}", now)
            if len(unknown) < len(new):
                self._store.put(entity, "series", sorted(known))
        return {
            name: value[:MAX_NAME] if isinstance(value, str) else value
            for name, value in values.items()
            if name in known
        }

    def _batch(self, now: float, behind: bool) -> Batch:
        """Silence counts towards the wait only while there is nothing more to read."""
        if behind:
            self._arrived.clear()
        batch = Batch(behind=behind)
        for entity, assembler in self._assemblers.items():
            if rows := assembler.rows(now - self._arrived.setdefault(entity, now)):
                batch.rows[entity] = Block.of(rows)
            if rows or entity in self._changed:
                self._store.put(entity, "assembler", assembler.state_dict())
        self._changed.clear()
        return batch
