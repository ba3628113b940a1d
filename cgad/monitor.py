"""A live monitor: lines of text in, records out."""

from pathlib import Path
from typing import Any

import pandas as pd

from cgad import notes
from cgad.detector import Detector
from cgad.errors import DataError
from cgad.io import LineParser
from cgad.records import event_record, plain
from cgad.results import Event

MAX_LINE_BYTES = 4_000_000

Record = dict[str, Any]


class Monitor:
    """Scores one line at a time. With a state file, it goes on where an earlier one stopped."""

    def __init__(self, detector: Detector, state: Path | None = None) -> None:
        self._lines = self._scored = self._skipped = 0
        self._path = state
        self._notes: list[str] = []
        self._stream = detector.stream(state if state and state.exists() else None)
        self._memory = self._stream._state.setdefault("monitor", {})
        pipeline = detector._trained
        self._parser = LineParser(pipeline.config.data, detector.signals, pipeline.preparer.habits)
        self._parser.state.update(self._memory.get("parser", {}))
        self._replayed_until = self._memory.get("time")
        self._ongoing: list[Event] = self._stream._events.ongoing()

    def feed(self, line: bytes) -> list[Record]:
        """The records of one line: its row, then any event that opens or closes there."""
        self._lines += 1
        del self._notes[:-100]
        with notes.collect(self._notes):
            frame = None
            try:
                if len(line) > MAX_LINE_BYTES:
                    raise DataError(f"It is over {MAX_LINE_BYTES:,} bytes long.")
                frame = self._parser.parse(line)
                return [] if frame is None or self._is_replayed(frame.index) else self._score(frame)
            except DataError as error:
                if frame is not None and not self._scored:
                    raise  # The line is sound, so the columns do not suit the model.
                self._skipped += 1
                notes.note(f"Skipped line {self._lines}: {error}")
                return []

    def _score(self, frame: pd.DataFrame) -> list[Record]:
        position = self._stream._events.position
        timed = isinstance(frame.index, pd.DatetimeIndex)
        result = self._stream.update(frame if timed else frame.set_axis([position]))
        self._scored += 1
        row: Record = {"type": "row", "row": position}
        if timed:
            row["time"] = self._memory["time"] = plain(frame.index[0])
        row |= {"score": plain(result.score.iloc[0]), "alarm": int(result.alarm.iloc[0])}
        records = [row]
        for event in result.events:
            if event.start == position:
                records.append({"type": "event_open", **event_record(event)})
            if not event.ongoing:
                records.append({"type": "event_close", **event_record(event)})
        self._ongoing = [event for event in result.events if event.ongoing]
        return records

    def _is_replayed(self, index: pd.Index) -> bool:
        """After a restart, rows that the state has already seen are passed over."""
        if self._replayed_until is not None and isinstance(index, pd.DatetimeIndex):
            last = pd.Timestamp(self._replayed_until)
            if (last.tz is None) == (index.tz is None) and index[0] <= last:
                notes.note(f"Passing over the rows up to {last}, scored before the restart.")
                return True
        self._replayed_until = None
        return False

    def save(self) -> None:
        if self._path is not None:
            self._memory["parser"] = self._parser.state
            self._stream.save(self._path)

    def finish(self) -> list[Record]:
        """The input has ended. An open event is closed, unless a state file carries it on."""
        if self._skipped and not self._scored:
            raise DataError("No line could be scored. The warnings above say why.")
        ongoing = [] if self._path else self._ongoing
        return [{"type": "event_close", **event_record(event)} for event in ongoing]
