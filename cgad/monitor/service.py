"""The loop of ``cgad monitor``: read, score, commit, and only then tell anyone."""

import math
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Self

from cgad.core import notes
from cgad.io.time.dates import SECOND
from cgad.monitor.checks import check
from cgad.monitor.config import MonitorConfig, length
from cgad.monitor.connections import Refused, Unavailable
from cgad.monitor.entity import Entity
from cgad.monitor.health import EntityStatus, Status
from cgad.monitor.outputs.delivery import Delivery
from cgad.monitor.outputs.server import Server
from cgad.monitor.quiet import gathered
from cgad.monitor.retraining.trainer import Trainer, start_schema
from cgad.monitor.sources.base import POLL, RETELL, Batch, Source
from cgad.monitor.sources.file import FileSource
from cgad.monitor.sources.mqtt import MqttSource
from cgad.monitor.sources.prometheus import PrometheusSource
from cgad.monitor.state import control
from cgad.monitor.state.store import MONITOR, Record, Store, database_errors, entity_folder

PROGRESS_EVERY = 60.0
"""Seconds between lines on how far the recording for a first model has got."""
FAREWELL = 3.0
"""Seconds that the outputs get for what is left, when the monitor is stopped."""


class Service:
    """A running monitor. ``clock`` gives the wall-clock time, in seconds since 1970."""

    def __init__(self, config: MonitorConfig, clock: Callable[[], float] = time.time) -> None:
        check(config)
        self._config, self._clock = config, clock
        self._data = config.model.detector_config().data
        self.status = Status(clock())
        self._statuses: dict[str, EntityStatus] = {}
        self._unlogged: list[Record] = []
        self._told: dict[str, float] = {}
        self._problem, self._reached = "", False
        self._retry_at, self._retry_after, self._progress_at = -math.inf, POLL, -math.inf
        with ExitStack() as parts, database_errors(config.folder):
            self._store = store = parts.enter_context(closing(Store(config.folder, writes=True)))
            self.server = None
            if config.outputs.listen:
                server = Server(config, lambda: self.status, clock)
                self.server = parts.enter_context(closing(server))
            self._delivery = parts.enter_context(closing(Delivery(config, store, clock)))
            self._trainer = parts.enter_context(closing(Trainer(config)))
            self._entities = {name: self._entity(name) for name in store.entities("progress")}
            for entity in self._entities.values():
                entity.open(clock())
            self._source = parts.enter_context(closing(self._open_source()))
            self._parts = parts.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    def _entity(self, name: str) -> Entity:
        return Entity(name, self._config, self._data, self._store, self._emit)

    def _open_source(self) -> Source:
        config = self._config.source
        if config.kind == "prometheus":
            return PrometheusSource(
                config,
                self._config.model,
                self._store,
                lambda name: start_schema(self._config, name).names,
            )
        if config.kind == "mqtt":
            return MqttSource(config, self._data, self._store)
        return FileSource(config, self._data, self._store, start_schema(self._config))

    def _emit(self, entity: str, record: Record) -> str:
        self._unlogged.append({"entity": entity, **record})
        return self._store.add_record(entity, record, self._clock())

    @property
    def settled(self) -> bool:
        """Whether all there is has been read, trained on, scored and offered to the outputs."""
        outputs = self.status.outputs.values()
        sending = any(output.pending and not output.problem for output in outputs)
        backlog = any(entity.backlog for entity in self._entities.values())
        return not (self.status.behind or backlog or self._trainer.busy or sending)

    def run(self, stop: threading.Event, until_settled: bool = False) -> None:
        while not stop.is_set():
            more = self.round()
            if until_settled and self.settled:
                break
            if not more:
                self._source.pause(stop)
        with database_errors(self._config.folder):
            deadline = time.monotonic() + FAREWELL
            while time.monotonic() < deadline and any(
                output.pending and not output.problem
                for output in self._delivery.committed().values()
            ):
                time.sleep(0.02)
            self._delivery.save()
            self._store.commit()

    def round(self) -> bool:
        """One transaction, and what follows from it. Gives whether there is more to do at once."""
        with database_errors(self._config.folder):
            now = self._clock()
            requests = control.pending(self._config.folder)
            forgotten = [
                name for request in requests.values() if (name := self._obey(request, now))
            ]
            batch = self._read(now)
            self._trainer.finish(self._entities, now)
            self._take(batch, now)
            if not batch.behind:
                forgotten += self._check_flow(now)
            changed = [entity for entity in self._entities.values() if entity.changed]
            for entity in changed:
                entity.save()
            self._delivery.save()
            self._store.commit()

            self._source.committed()
            for name in set(forgotten).difference(self._entities):
                shutil.rmtree(entity_folder(self._config.folder, name), ignore_errors=True)
            self._publish(changed, batch.behind)
            for path in requests:
                path.unlink(missing_ok=True)
            for entity in changed:
                entity.committed()
            if not batch.behind:  # A first model is to see all the history that there is.
                self._trainer.start(self._entities.values())
        self._log(now)
        return batch.behind or any(entity.backlog for entity in self._entities.values())

    def _read(self, now: float) -> Batch:
        if now < self._retry_at:
            return Batch()
        problem, batch = "", Batch()
        with gathered() as remarks:
            try:
                batch = self._source.read(now)
            except Unavailable as error:
                if isinstance(error, Refused) and not self._reached:
                    raise  # It has not worked since the start, so the configuration is at fault.
                problem = str(error)
        self._reached |= not problem
        self._retry_after = (
            min(2 * self._retry_after, self._source.max_retry) if problem else POLL / 2
        )
        self._retry_at = now + self._retry_after if problem else -math.inf
        self._told = {text: at for text, at in self._told.items() if now - at < RETELL}
        remarks = [text for text in remarks if text not in self._told]
        self._told |= dict.fromkeys(remarks, now)
        if bool(problem) != bool(self._problem):
            remarks.insert(0, problem or "The source can be read again.")
        self._problem = problem
        for text in remarks:
            self._emit(MONITOR, {"type": "notice", "text": text})
        return batch

    def _take(self, batch: Batch, now: float) -> None:
        for name, block in batch.rows.items():
            if name not in self._entities:
                if self._statuses and not batch.behind:
                    self._emit(name, {"type": "notice", "text": "A new entity sends rows."})
                self._entities[name] = self._entity(name)
                self._trainer.begin(self._entities[name], int(block.times[0]), now)
            self._entities[name].add(block, self._source.heard(block, now), now)
        for entity in self._entities.values():
            if entity.backlog:
                entity.catch_up(now)

    def _check_flow(self, now: float) -> list[str]:
        """Gives the entities that were forgotten. None is while the whole source is down."""
        after = self._config.source.forget_after
        longest = length(after) / SECOND if after and not self._problem else math.inf
        newest = max((entity.progress.heard for entity in self._entities.values()), default=now)
        gone = [
            name for name, one in self._entities.items() if newest - one.progress.heard > longest
        ]
        for name in gone:
            self._forget(name, now)
        for name, entity in self._entities.items():
            known = self._statuses.get(name)
            entity.check_flow(now, known.stale_after if known else entity.stale_after)
        return gone

    def _obey(self, request: control.Request | None, now: float) -> str | None:
        """Gives the entity's name if it was forgotten."""
        if request is None:
            return None
        entity = self._entities.get(request.entity)
        if request.version is None:
            if entity:
                self._forget(request.entity, now)
            return request.entity
        if entity and (version := entity.ledger.find(request.version)):
            # The schedule starts afresh, lest the model just left be trained again at once.
            entity.ledger.attempt = entity.progress.rows, entity.progress.time or 0
            entity.use(version, f"Model {version.number} takes over, as the operator asked.", now)
        return None

    def _forget(self, name: str, now: float) -> None:
        entity = self._entities.pop(name)
        entity.end_event("missing", now)
        entity.tell("notice", "The entity is forgotten, with its rows and models.")
        self._statuses.pop(name, None)
        self._source.forget(name)
        self._store.forget(name)

    def _publish(self, changed: list[Entity], behind: bool) -> None:
        self._statuses |= {entity.name: entity.status() for entity in changed}
        self.status = Status(
            self._clock(),
            dict(self._statuses),
            self._problem,
            behind,
            dict(self._source.refused),
            self._source.refused_at.get("limit", -math.inf),
            self._delivery.committed(),
            self._delivery.dropped,
        )

    def _log(self, now: float) -> None:
        lines = [_line(record) for record in self._unlogged]
        self._unlogged.clear()
        recording = [one for one in self._statuses.values() if one.version is None]
        if recording and now - self._progress_at >= PROGRESS_EVERY and not self.status.behind:
            self._progress_at = now
            least = min(recording, key=lambda one: one.progress.rows)
            more = f" {len(recording) - 1} more have none." * (len(recording) > 1)
            lines.append(f"{least.name}: {least.detail('recording')}{more}")
        for line in lines:  # A name cannot begin a new line, nor steer the terminal.
            notes.inform("".join(each if each.isprintable() else "?" for each in line))


def _line(record: Record) -> str:
    head = {
        "event_open": "Alarm at {start_time}. ",
        "event_update": "Still in alarm at {end_time}. ",
        "event_close": "Over at {end_time} ({how}). ",
    }
    how = str(record.get("ended_by") or "new run").replace("_", " ")
    whose = f"{record['entity']}: " * bool(record["entity"])
    return whose + head.get(record["type"], "").format(**record, how=how) + str(record["text"])
