"""Who is trained next, in a process of its own, and what becomes of the result."""

import os
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from cgad.detector import Detector
from cgad.errors import CgadError, ModelError
from cgad.fleet.manifest import MANIFEST as FLEET
from cgad.fleet.manifest import open_fleet
from cgad.fleet.members import folder_name
from cgad.fleet.workers import IDLE_SECONDS, THREAD_LIMITS
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.time.dates import SECOND
from cgad.monitor.config import MonitorConfig, length
from cgad.monitor.entity import Entity
from cgad.monitor.retraining.gate import Verdict
from cgad.monitor.retraining.job import Job, Outcome, train
from cgad.monitor.state.ledger import Version
from cgad.monitor.state.store import iso
from cgad.storage import has_model, load_model

RETRY = 0.25
"""A first training that failed is tried again after this share of the rows needed."""


def _as_worker(parent: int) -> None:
    """Give way to scoring, and end with the monitor even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    threading.Thread(target=watch, daemon=True).start()


def start_model(config: MonitorConfig, entity: str) -> Path | None:
    """The folder of the model that an entity begins with. A fleet may have none for it."""
    if (start := config.model.start) is None or not (start / FLEET).exists():
        return start
    return own if has_model(own := start / folder_name(entity)) else None


def start_schema(config: MonitorConfig, entity: str | None = None) -> Schema:
    """How the training data of that model was read; without an entity, that of a whole fleet."""
    start = config.model.start
    with suppress(ModelError):
        if start and entity is None and (start / FLEET).exists():
            return open_fleet(start)[2]
        if folder := start_model(config, entity or ""):
            return load_model(folder)[0].preparer.schema
    return NO_SCHEMA


class Trainer:
    """Runs one job at a time. A job that a kill cuts short is simply due again."""

    def __init__(self, config: MonitorConfig) -> None:
        self._config, self._drafts = config, config.folder / "drafts"
        self._every = length(config.model.retrain) if config.model.retrain else None
        self._pool: Any = None
        self._deadline = 0.0
        self._running: tuple[Job, Future[Outcome]] | None = None
        shutil.rmtree(self._drafts, ignore_errors=True)

    @property
    def busy(self) -> bool:
        return self._running is not None

    def _draft(self) -> Path:
        return self._drafts / uuid.uuid4().hex

    def begin(self, entity: Entity, first_time: int, now: float) -> None:
        """Give a new entity a copy of the model that it is to start with, if there is one."""
        if (folder := start_model(self._config, entity.name)) is None:
            return
        try:
            detector = Detector.load(folder)
        except ModelError as error:
            entity.tell("notice", f"{error} A model will be trained instead.")
            return
        detector.save(draft := self._draft())
        version = Version(1, "accepted", iso(now), 0, detector.signals, "It was given.")
        entity.keep(draft, version)
        entity.ledger.attempt = self._config.model.max_rows, first_time
        entity.use(version, f"Starting with the model in {folder}.", now)

    def due(self, entity: Entity) -> bool:
        """On the schedule; and while the history fills up, whenever the rows have doubled."""
        model, progress, attempt = self._config.model, entity.progress, entity.ledger.attempt
        if progress.rows < model.rows:
            return False
        if not entity.ledger.version:
            return attempt is None or progress.rows >= attempt[0] + RETRY * model.rows
        if self._every is None or attempt is None or progress.scored < progress.rows:
            return False
        doubled = 2 * attempt[0] <= min(progress.rows, model.max_rows)
        return doubled or (progress.time or 0) - attempt[1] >= self._every

    def start(self, entities: Iterable[Entity]) -> None:
        """Those without a model go first. The job reads the store, so this follows a commit."""
        if self._running or not (due := [entity for entity in entities if self.due(entity)]):
            return
        entity = min(
            due, key=lambda one: (bool(one.ledger.version), (one.ledger.attempt or (0, 0))[1])
        )
        progress, ledger = entity.progress, deepcopy(entity.ledger)
        job = Job(
            self._config, entity.name, progress.rows, progress.time or 0, ledger, self._draft()
        )
        self._deadline = time.monotonic() + length(self._config.model.timeout) / SECOND
        self._running = job, self._submit(job)

    def _submit(self, job: Job) -> "Future[Outcome]":
        from joblib.externals.loky import ProcessPoolExecutor

        if self._pool is not None:
            try:
                return self._pool.submit(train, job)
            except BrokenExecutor:
                self._pool.shutdown(wait=False)
        names = (f"{library}_NUM_THREADS" for library in THREAD_LIMITS)
        self._pool = ProcessPoolExecutor(
            1,
            timeout=IDLE_SECONDS,
            initializer=_as_worker,
            initargs=(os.getpid(),),
            env={name: os.environ.get(name, "1") for name in names},
        )
        return self._pool.submit(train, job)

    def finish(self, entities: dict[str, Entity], now: float) -> None:
        """Act on the job's outcome, if it is there or overdue."""
        if self._running is None:
            return
        job, future = self._running
        if not (done := future.done()) and time.monotonic() < self._deadline:
            return
        self._running = None
        if not done:
            self.close()
            limit = self._config.model.timeout
            text = f"The training was ended after {limit}. If it needs longer, raise model.timeout."
            outcome = Outcome(Verdict(False, text))
        elif isinstance(error := future.exception(), BrokenExecutor | CgadError):
            outcome = Outcome(
                Verdict(False, "The training process died, perhaps for lack of memory.")
            )
        else:
            outcome = Outcome(Verdict(False, f"{error!r}.")) if error else future.result()
        entity = entities.get(job.entity)
        # The operator may have changed the model, or had the entity forgotten, meanwhile.
        if (
            entity
            and entity.ledger.version == job.ledger.version
            and entity.progress.rows >= job.end
        ):
            _apply(entity, job, outcome, now)
        shutil.rmtree(job.draft, ignore_errors=True)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _apply(entity: Entity, job: Job, outcome: Outcome, now: float) -> None:
    ledger, (accepted, text, loss, losses) = entity.ledger, outcome.verdict
    ledger.attempt, ledger.failure = (job.end, job.time), text
    if not outcome.saved:
        entity.tell("model", f"No model was trained. {text}", model=None, accepted=False)
        return
    version = Version(
        ledger.made + 1, "refused", iso(now), outcome.end, outcome.offered, text, loss, dict(losses)
    )
    entity.keep(job.draft, version)
    if accepted:
        entity.use(
            version,
            " ".join([f"Model {version.number} takes over. {text}", *outcome.notes[:10]]),
            now,
        )
    else:
        text = f"Model {version.number} is refused, and {ledger.version} stays. {text}"
        entity.tell("model", text, model=version.number, accepted=False)
