"""A file of lines that grows, and may be rotated or written anew."""

import re
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.errors import DataError
from cgad.io.line_parser import LineParser
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.monitor.config import FileConfig
from cgad.monitor.connections import Refused, Unavailable
from cgad.monitor.line_monitor import MAX_LINE_BYTES
from cgad.monitor.sources.base import DEFAULT_ENTITY, AssembledSource, Batch
from cgad.monitor.state.block import Block
from cgad.monitor.state.store import MONITOR, Store

SAMPLE_BYTES = 512
"""So much of a file's top, and of what was read last, tells it from any other."""


@dataclass
class _Position:
    inode: int = 0
    offset: int = 0
    checksum: int = 0
    modified: int = 0
    """When the file had last been written to, in nanoseconds."""
    skipping: bool = False
    """Whether the offset lies in a line that is too long."""


def _checksum(file: BinaryIO, offset: int) -> int:
    file.seek(0)
    top = file.read(min(offset, SAMPLE_BYTES))
    file.seek(max(offset - SAMPLE_BYTES, 0))
    return zlib.crc32(top + file.read(min(offset, SAMPLE_BYTES)))


class FileSource(AssembledSource):
    """Knows the file that it was reading by its content, so it finds it under any name.

    That covers a rotation by renaming and one by copying and truncating, even while the monitor
    is down. The rest of that file is read first, then any later rotated ones, then the new file.
    """

    def __init__(
        self, config: FileConfig, data: DataConfig, store: Store, schema: Schema = NO_SCHEMA
    ) -> None:
        """``schema`` is that of a model to start with, for how its long tables were read."""
        super().__init__(config, data, store)
        self._path, self._entity = config.path, config.entity
        self._rotated = re.compile(
            rf"{re.escape(self._path.name)}[._-][\d._-]+"
            rf"|{re.escape(self._path.stem)}[._-][\dT._-]+{re.escape(self._path.suffix)}"
        )
        stored = store.get(MONITOR, "file", {})
        self._position = _Position(**stored.get("position", {}))
        self._parser = LineParser(
            data, (), Schema(order=schema.order, series=schema.series), config.entity
        )
        self._parser.state.update(stored.get("parser", {}))

    def read(self, now: float) -> Batch:
        before = asdict(self._position)
        try:
            lines, behind = self._lines(now)
        except OSError as error:
            self._position = _Position(**before)
            kind = Unavailable if isinstance(error, FileNotFoundError) else Refused
            raise kind(f"Cannot read {self._path}: {error.strerror}.") from None
        for line in lines:
            with self._tolerant(f"in {self._path.name}", now):
                self._take(line, now)
        if self._unread and not self._entities:
            self._position, self._parser.state, reason = _Position(), {}, self._unread
            self._unread = ""
            raise Refused(f"No line of {self._path} can be used. {reason}")
        if asdict(self._position) != before:
            stored = {"position": asdict(self._position), "parser": self._parser.state}
            self._store.put(MONITOR, "file", stored)
        return self._batch(now, behind)

    def heard(self, block: Block, now: float) -> float:
        return min(now, (self._position.modified / 1000 + self._timing.wait) / 1e6)

    def _take(self, line: bytes, now: float) -> None:
        if (reading := self._parser.read(line)) is None:
            if line.strip():  # A header, so what came before it was a preamble.
                self._unread = ""
            return
        if reading.time is None:
            raise DataError("A line has no time. Name its column in data.time.")
        if self._entity and not reading.entity:
            raise DataError(f"A line has nothing under {self._entity!r}, which names the entity.")
        entity = reading.entity or DEFAULT_ENTITY
        self._add(entity, self._in_utc(reading.time, self._parser, entity), reading, now)

    def _lines(self, now: float) -> tuple[list[bytes], bool]:
        """The next whole lines, and whether there are more."""
        position, path = self._position, self._current()
        if path is None:
            self._begin(self._following(None))
            if position.offset:
                notes.note(
                    f"{self._path} was replaced, and the old file is gone. Any last lines of it "
                    "are lost. Rows that the new one repeats are passed over."
                )
            return [], True
        with path.open("rb") as file:
            if _checksum(file, position.offset) != position.checksum:
                return [], True  # It was rotated this very moment.
            chunk = file.read(MAX_LINE_BYTES + 1)
            full = len(chunk) > MAX_LINE_BYTES
            following = None if full or path == self._path else self._following(path)
            over = following is not None and following.exists() and following.stat().st_size > 0
            end = len(chunk) if over else chunk.rfind(b"\n") + 1
            lines = chunk[:end].split(b"\n")[position.skipping :]
            if full and not end:
                if not position.skipping:
                    self.refuse("oversized", f"a line of over {MAX_LINE_BYTES:,} bytes", now)
                position.skipping, end = True, len(chunk)
            elif end:
                position.skipping = False
            position.offset += end
            position.checksum = _checksum(file, position.offset)
            position.modified = path.stat().st_mtime_ns
        if following and over:
            self._begin(following)
        return lines, full or over

    def _begin(self, path: Path) -> None:
        status = path.stat()
        self._position = _Position(status.st_ino, modified=status.st_mtime_ns)

    def _current(self) -> Path | None:
        """The file that was being read. None if there is none yet, or it is gone."""
        position = self._position
        if not position.inode:
            return None
        if self._continues(self._path, True):
            return self._path
        beside = [path for path in self._path.parent.iterdir() if path != self._path]
        copies = [path for path in beside if self._rotated.fullmatch(path.name)]
        renamed = (path for path in beside if self._continues(path, True))
        copied = (path for path in [self._path, *copies] if self._continues(path, False))
        return next(renamed, None) or (next(copied, None) if position.offset else None)

    def _continues(self, path: Path, same_inode: bool) -> bool:
        position = self._position
        with suppress(FileNotFoundError):
            status = path.stat()
            if status.st_size >= position.offset and (
                status.st_ino == position.inode or not same_inode
            ):
                with path.open("rb") as file:
                    return _checksum(file, position.offset) == position.checksum
        return False

    def _following(self, finished: Path | None) -> Path:
        """The oldest rotated file that was written after the one just read; else the file."""
        if not self._position.inode:
            return self._path
        since = finished.stat().st_mtime_ns if finished else self._position.modified
        rotated = (
            path for path in self._path.parent.iterdir() if self._rotated.fullmatch(path.name)
        )
        later = [(status.st_mtime_ns, path) for path in rotated if (status := path.stat()).st_size]
        first = min((pair for pair in later if pair[0] > since), default=None)
        return first[1] if first else self._path
