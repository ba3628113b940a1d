"""One watched system: its rows, its model and its events."""

import math
import shutil
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.core.durations import spell_duration
from cgad.errors import CgadError
from cgad.io.columns.names import fold
from cgad.io.time.dates import SECOND
from cgad.monitor.config import MonitorConfig, length
from cgad.monitor.events import EventLog
from cgad.monitor.health import EntityStatus
from cgad.monitor.quiet import gathered
from cgad.monitor.scoring import WARM_UP, LiveModel, watched_signals
from cgad.monitor.state.block import Block
from cgad.monitor.state.ledger import Ledger, Progress, Version
from cgad.monitor.state.store import Record, Store, entity_folder, iso, version_folder
from cgad.preprocessing.dropouts import SILENT_ROWS

CHECKPOINT_ROWS = 256
"""After so many rows the journal is compacted and the stream's state is saved."""
BACKLOG_ROWS = 20_000
"""The most stored rows that are scored in one round."""
LEAST_STALE = 30.0
"""Seconds. Below this, a busy machine would be taken for a stalled source."""

Emit = Callable[[str, Record], str]
"""Queues an entity's record, and gives its id."""


class Entity:
    """Changes reach the store in ``save``, within the round's transaction. Files that depend on
    them are written or deleted in ``committed``, after it.
    """

    def __init__(
        self, name: str, config: MonitorConfig, data: DataConfig, store: Store, emit: Emit
    ) -> None:
        self.name, self._config, self._data, self._store, self._emit = (
            name,
            config,
            data,
            store,
            emit,
        )
        self.progress = Progress(**store.get(name, "progress", {}))
        self.ledger = Ledger.read(store, name)
        self.changed = self._ledger_changed = self._tidy = True
        self._model: LiveModel | None = None
        self._broken = ""
        self._saved_rows, self._save_stream = self.progress.rows, False
        self._events = EventLog(self.ledger, self.tell)

    def tell(self, kind: str, text: str, **fields: Any) -> str:
        self.changed = self._ledger_changed = True
        return self._emit(self.name, {"type": kind, **fields, "text": text})

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A model that fails stops no other entity. Its rows wait, to be scored by the next."""
        try:
            yield
        except sqlite3.Error:
            raise
        except Exception as error:
            reason = str(error) if isinstance(error, CgadError) else f"{error!r}."
            self._model, self._broken = None, reason
            self.tell(
                "notice",
                f"Nothing is scored. {reason} Restart, use another model, or forget the entity.",
            )

    def open(self, now: float) -> None:
        """Load the model in use, and bring its stream to where scoring stopped."""
        self._model, self._broken, self.changed = None, "", True
        if not self.ledger.version:
            return
        with self._guarded():
            zone, progress = self._data.timezone or "UTC", self.progress
            model = LiveModel(self._store, self.name, self.ledger.version, progress.scored, zone)
            ongoing = model.scorer.events.ongoing()
            if not ongoing:
                self.end_event("model_change", now, model.absorbed)
            self._model, self._save_stream = model, True
            self._events.follow(ongoing, now)
            if math.isfinite(model.last_score):
                progress.watched = max(progress.watched, progress.heard * (not self.backlog))

    def add(self, block: Block, heard: float, now: float) -> None:
        """Store new rows, and score them if no earlier ones wait."""
        progress, block = self.progress, self._wanted(block)
        if progress.time is not None and block.times[0] < progress.time:
            block = block[block.times > progress.time]  # The source was changed for another.
        if not len(block) or not block.names:
            return
        known = set(self.ledger.series)
        if new := [name for name in block.names if name not in known]:
            self._note_series(new, block)
        steps = np.diff(block.times[-32:], prepend=progress.time or block.times[0])
        if len(steps := np.sort(steps[steps > 0])):
            typical = int(steps[len(steps) // 2])  # One long pause must not pass for the rule.
            progress.spacing = min(typical, 2 * progress.spacing or typical)
        self._store.append(self.name, progress.rows, block)
        current = progress.scored == progress.rows
        progress.rows, progress.time = progress.rows + len(block), int(block.times[-1])
        progress.heard, self.changed = max(heard, progress.heard), True
        if current:
            self._score(block, now)

    def _wanted(self, block: Block) -> Block:
        if not (self._data.ignore or self._data.signals):
            return block
        return block.columns(self._not_ignored(list(block.names)))

    def _not_ignored(self, names: list[str]) -> list[str]:
        only, ignored = (set(map(fold, given)) for given in (self._data.signals, self._data.ignore))
        return [name for name in names if fold(name) in (only or {fold(name)}) - ignored]

    def _note_series(self, new: list[str], block: Block) -> None:
        if new := block.columns(new).valued():
            self.ledger.series = (self.ledger.series + new)[-self._config.source.max_signals :]
            self._ledger_changed = True
            if self._model and (unknown := self._unknown(new)):
                text = "New series are recorded, and not watched until a model is trained on them"
                self.tell("notice", f"{text}: {notes.listing(unknown)}.")

    def _unknown(self, series: list[str]) -> list[str]:
        version = self.ledger.find(self.ledger.version)
        if version is None or not (others := set(series).difference(version.offered)):
            return []
        offered = set(map(fold, version.offered))
        return [name for name in series if name in others and fold(name) not in offered]

    @property
    def backlog(self) -> bool:
        """Whether stored rows wait for a model that is there."""
        return (
            bool(self.ledger.version and not self._broken)
            and self.progress.scored < self.progress.rows
        )

    def catch_up(self, now: float) -> None:
        progress = self.progress
        end = min(progress.scored + BACKLOG_ROWS, progress.rows)
        top, block = self._store.rows(self.name, progress.scored, end) or (end, None)
        if top > progress.scored:
            self.tell("notice", f"{top - progress.scored:,} rows left the history without a score.")
            progress.scored = top
            self.open(now)
        if block is not None:
            self._score(block, now)

    def _score(self, block: Block, now: float) -> None:
        if (model := self._model) is None:
            return
        with self._guarded():
            with gathered() as remarks:
                result = model.score(block)
            self.progress.scored, self.changed = self.progress.scored + len(block), True
            if np.isfinite(result.score.to_numpy()).any():
                self.progress.watched = self.progress.heard
            for remark in remarks:
                self.tell("notice", remark)
            self._events.follow(result.events, now)
            self._ledger_changed |= self._events.follow_offsets(
                model.absorbed, self.progress.scored
            )

    def end_event(
        self, ended_by: str, now: float, absorbed: dict[str, float] | None = None
    ) -> None:
        last = iso((self.progress.time or 0) / SECOND)
        self._events.cut_off(ended_by, self.progress.scored, last, absorbed or {}, now)

    def keep(self, draft: Path, version: Version) -> None:
        """Move a model into its place. A folder that no commit has named yet is a leftover."""
        folder = version_folder(self._store.folder, self.name, version.number)
        try:
            shutil.rmtree(folder, ignore_errors=True)
            folder.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(folder)
        except OSError as error:
            raise CgadError(f"Cannot write {folder}: {error.strerror}.") from error
        self.ledger.versions.append(version)
        self.ledger.made, self._tidy = version.number, True

    def use(self, version: Version, text: str, now: float) -> None:
        """Let a kept model take over. The first has no need to score what it was trained on."""
        ledger, before = self.ledger, watched_signals(self._model.pipeline) if self._model else []
        if not ledger.version:
            self.progress.scored = version.end
        if (old := ledger.find(ledger.version)) and old.number > version.number:
            old.status = "withdrawn"
        ledger.version, ledger.failure, version.status = version.number, "", "accepted"
        self.tell("model", text, model=version.number, accepted=True)
        self.open(now)
        after = set(watched_signals(self._model.pipeline) if self._model else ())
        lost = [name for name in dict.fromkeys(ledger.lost + before) if name not in after]
        ledger.lost = lost[-self._config.source.max_signals :]
        ledger.series = [name for name in ledger.series if name in version.offered]
        self._tidy = True

    @property
    def stale_after(self) -> float:
        source = self._config.source
        if source.stale_after:
            return length(source.stale_after) / SECOND
        step = length(source.step) if source.step else self.progress.spacing
        return max((length(source.wait) + SILENT_ROWS * step) / SECOND, LEAST_STALE)

    def check_flow(self, now: float, stale_after: float) -> None:
        """Tell when the rows stop, and when they are back."""
        if (stalled := now - self.progress.heard > stale_after) != self.ledger.stalled:
            self.ledger.stalled = stalled
            text = f"No row has come for over {spell_duration(stale_after)}, so nothing is watched."
            self.tell("notice", text if stalled else "Rows are coming again.")

    def save(self) -> None:
        progress, ledger, model = self.progress, self.ledger, self._config.model
        phase = zlib.crc32(self.name.encode())  # So that the entities take turns.
        if (
            len({(rows + phase) // CHECKPOINT_ROWS for rows in (self._saved_rows, progress.rows)})
            > 1
        ):
            self._save_stream = True
            self._store.compact(self.name)
            oldest = (progress.time or 0) - length(model.history)
            needed = progress.rows - max(model.rows, WARM_UP)
            if self._model:
                needed = min(needed, progress.scored - CHECKPOINT_ROWS)
            first = self._store.prune(self.name, progress.rows - model.max_rows, oldest, needed)
            spans = [span for span in ledger.spans if span[1] is None or span[1] > first]
            self._ledger_changed |= spans != ledger.spans
            ledger.spans = spans
        self._store.put(self.name, "progress", vars(progress))
        if self._ledger_changed or self._tidy:
            ledger.trim(model.versions)
            self._store.put(self.name, "ledger", asdict(ledger))
        self._saved_rows, self._ledger_changed = progress.rows, False

    def committed(self) -> None:
        if self._save_stream and self._model:
            self._model.save()
        if self._tidy:
            kept = {f"v{version.number}" for version in self.ledger.versions}
            folder = entity_folder(self._store.folder, self.name)
            for path in folder.glob("v[0-9]*"):
                if path.name not in kept:
                    shutil.rmtree(path, ignore_errors=True)
            for path in folder.glob(".draft-*"):
                path.unlink()
        self.changed = self._save_stream = self._tidy = False

    def status(self) -> EntityStatus:
        ledger, model = self.ledger, self._model
        dead = dict.fromkeys(ledger.lost, "lost") | (model.dead if model else {})
        return EntityStatus(
            self.name,
            replace(self.progress),
            self.stale_after,
            self._config.model.rows,
            ledger.find(ledger.version),
            self._broken,
            ledger.failure,
            model.last_score if model else math.nan,
            model.pipeline.calibration.threshold if model else math.nan,
            ledger.event is not None,
            ledger.events,
            self._events.causes,
            self._events.verdict,
            self._events.closed,
            {name: dead[name] for name in self._not_ignored(list(dead))},
            model.absorbed if model else {},
            tuple(self._not_ignored(self._unknown(ledger.series))),
            bool(model and model.outage),
        )
