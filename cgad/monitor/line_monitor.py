"""What is behind ``cgad stream``: lines of text in, records out."""

import math
import zlib
from collections import deque
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from cgad.config.data import microseconds
from cgad.core import notes
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.inference.scorer import Scorer
from cgad.io.line_parser import LineParser, Reading
from cgad.io.schema import Schema
from cgad.io.table import Loaded
from cgad.io.time.order import LONG_PAUSE
from cgad.monitor.assembler import Assembler, Row, Timing
from cgad.pipeline import Pipeline
from cgad.report.records import by_name, event_record, plain

MAX_LINE_BYTES = 4_000_000
RECENT_ROWS = 256

Record = dict[str, Any]


def _is_timed(frame: pd.DataFrame) -> bool:
    return not isinstance(frame.index, pd.RangeIndex)


class _Recent:
    """The time and a digest of the last rows scored, to recognise replayed input after a restart.

    A row is old if it is one of these, or is earlier than their median time, which one
    outlying timestamp cannot move.
    """

    def __init__(self, saved: Array | None) -> None:
        rows = [] if saved is None else saved.tolist()
        self._rows = deque(map(tuple, rows), maxlen=RECENT_ROWS)
        self._known = set(self._rows)
        self._median = median_low(time for time, _ in rows) if rows else 0.0
        self._new_rows_needed = 2 if rows else 0

    @staticmethod
    def _key(frame: pd.DataFrame) -> tuple[float, ...]:
        label = frame.index[0]
        time = label.timestamp() if isinstance(label, pd.Timestamp) else float(label)
        return time, zlib.crc32(repr(frame.to_numpy()[0].tolist()).encode())

    def add(self, frame: pd.DataFrame) -> None:
        self._rows.append(self._key(frame))

    def is_replay(self, frame: pd.DataFrame) -> bool:
        """Two new rows in succession show that any replay is over."""
        if not self._new_rows_needed or not _is_timed(frame):
            return False
        key = self._key(frame)
        old = key in self._known or key[0] < self._median
        self._new_rows_needed = 2 if old else self._new_rows_needed - 1
        if old:
            notes.note(
                "Passing over the rows that were scored before the restart. "
                "For another recording, use a new state file."
            )
        return old

    def state_dict(self) -> Array:
        return np.array(self._rows, dtype=float)


class Monitor:
    """Scores one line at a time. With a state file, it goes on where an earlier one stopped.

    With a ``wait`` in microseconds, and in long format, lines are first assembled into rows.
    """

    def __init__(
        self, pipeline: Pipeline, state: Path | None = None, wait: int | None = None
    ) -> None:
        self._lines = self._scored = self._skipped = 0
        self._path, self._wait, self._config = state, wait, pipeline.config.data
        self._notes: list[str] = []
        self._scorer = Scorer(pipeline, saved=state if state and state.exists() else None)
        self._memory = self._scorer.state.setdefault("monitor", {})
        schema = pipeline.preparer.schema
        self._gaps = dict.fromkeys(schema.names, math.nan)
        self._parser = LineParser(self._config, schema.names, schema)
        self._parser.state.update(self._memory.get("parser", {}))
        self._recent = _Recent(self._memory.get("recent"))
        self._assembler: Assembler | None = None
        if stored := self._memory.get("assembler"):
            self._assembler = Assembler.load(self._timing(), stored)

    @property
    def waiting(self) -> bool:
        """Whether ``idle`` has rows to give out in time."""
        return bool(self._wait and self._assembler and self._assembler.waiting)

    def _timing(self) -> Timing:
        """The batch holds a tag of a long table for good, and a column until a long pause."""
        config = self._config
        step = microseconds(config.resample) if config.resample else 0
        pause = microseconds(config.max_gap) if config.max_gap else LONG_PAUSE * step
        return Timing(self._wait or 0, step, math.inf if self._memory["long"] else pause)

    def feed(self, line: bytes) -> list[Record]:
        """The records of the rows that a line completes: each row, then its events."""
        self._lines += 1
        del self._notes[:-100]
        with notes.collect(self._notes):
            frames = None
            try:
                if len(line) > MAX_LINE_BYTES:
                    raise DataError(f"It is over {MAX_LINE_BYTES:,} bytes long.")
                reading = self._parser.read(line)
                frames = [] if reading is None else self._completed(reading)
                return self._answers(frames)
            except DataError as error:
                if frames is not None and not self._scored:
                    raise  # The line is sound, so the columns do not suit the model.
                self._skipped += 1
                notes.note(f"Skipped line {self._lines}: {error}")
                return []

    def idle(self, seconds: float) -> list[Record]:
        """The records of the rows whose wait is over, when no line has come for so long."""
        return self._answers(self._frames(self._assembler.rows(seconds) if self._assembler else []))

    def _completed(self, reading: Reading) -> list[pd.DataFrame]:
        if not (reading.partial or self._assembler) and self._wait is None:
            if step := self._config.resample:
                notes.note(f"Without --wait, lines are not resampled: send a row every {step}.")
            return [self._parser.frame(reading.time, reading.values)]
        if reading.time is None:
            raise DataError("It has no time, which --wait and long format need. Set data.time.")
        rows, run = [], str(reading.values.get(self._config.run or ""))
        if self._assembler is None or run not in (self._memory["run"], "nan"):
            rows = self._assembler.finish() if self._assembler else []
            self._memory.update(long=reading.partial, run=run)
            self._assembler = Assembler(self._timing())
        dropped = self._assembler.dropped
        self._assembler.add(reading.time, reading.values, reading.partial)
        if self._assembler.dropped > dropped:
            notes.note("Passing over readings that are repeated, or later than --wait allows.")
        return self._frames(rows + self._assembler.rows())

    def _frames(self, rows: list[Row]) -> list[pd.DataFrame]:
        gaps = self._gaps if self._assembler and self._assembler.partial else {}
        return [self._parser.frame(time, gaps | values) for time, values in rows]

    def _answers(self, frames: list[pd.DataFrame]) -> list[Record]:
        new = (frame for frame in frames if not self._recent.is_replay(frame))
        return [record for frame in new for record in self._score(frame)]

    def _score(self, frame: pd.DataFrame) -> list[Record]:
        position = self._scorer.events.position
        timed = _is_timed(frame)
        row_frame = frame if timed else frame.set_axis([position])
        result = self._scorer.update(Loaded(row_frame, Schema(offsets=self._parser.offsets)))
        self._scored += 1
        row: Record = {"type": "row", "row": position}
        if timed:
            self._recent.add(frame)
            row["time"] = plain(frame.index[0])
        row |= {"score": plain(result.score.iloc[0]), "alarm": int(result.alarm.iloc[0])}
        if result.absorbed.to_numpy().any():
            absorbed = result.absorbed.iloc[0]
            row["absorbed"] = by_name(absorbed[absorbed != 0])
        records = [row]
        for event in result.events:
            if event.start == position:
                records.append({"type": "event_open", **event_record(event)})
            if not event.ongoing:
                records.append({"type": "event_close", **event_record(event)})
        return records

    def save(self) -> None:
        if self._path is not None:
            self._memory.update(parser=self._parser.state, recent=self._recent.state_dict())
            if self._assembler:
                self._memory["assembler"] = self._assembler.state_dict()
            self._scorer.save(self._path)

    def finish(self) -> list[Record]:
        """The input has ended. So do the wait and an open event, unless a state carries them on."""
        last = self._assembler.finish() if self._assembler and not self._path else []
        records = self._answers(self._frames(last))
        if self._skipped and not self._scored and not (self._assembler and self._path):
            raise DataError("No line could be scored. The warnings above say why.")
        ongoing = [] if self._path else self._scorer.events.ongoing()
        return records + [{"type": "event_close", **event_record(event)} for event in ongoing]
