"""Scoring a file into files, chunk by chunk, with memory that does not grow with its length."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from heapq import nlargest
from pathlib import Path
from typing import TextIO

import pandas as pd

from cgad.core import progress
from cgad.core.files import as_text, replacing
from cgad.detector import Detector
from cgad.errors import CgadError, DataError
from cgad.io import read_chunks
from cgad.report.records import events_frame
from cgad.results import Event, Result

STRONGEST = 10
_OTHER_FORMATS = (".gz", ".html", ".json", ".jsonl", ".npy", ".parquet", ".tsv", ".xlsx", ".zip")


@dataclass
class Tally:
    """What scoring a file came to."""

    rows: int = 0
    alarms: int = 0
    events: int = 0
    strongest: list[Event] = field(default_factory=list)
    """The events with the highest peaks, highest first."""

    def add(self, events: list[Event]) -> None:
        self.events += len(events)
        self.strongest = nlargest(STRONGEST, self.strongest + events, key=lambda event: event.peak)


def score_file(detector: Detector, path: Path, out: Path | None, events: Path | None) -> Tally:
    """Score ``path``, writing the scores to ``out`` and the events to ``events`` as CSV."""
    return write_results(_results(detector, path), out, events)


def _results(detector: Detector, path: Path) -> Iterator[Result]:
    stream, pipeline = detector.stream(), detector._trained
    with progress.task("Scoring rows") as advance:
        for chunk in read_chunks(path, pipeline.config.data, pipeline.preparer.schema):
            yield stream.update(chunk)
            advance(len(chunk))


def write_results(results: Iterable[Result], out: Path | None, events: Path | None) -> Tally:
    """Write one stream's results. The files appear only once they are whole."""
    tally = Tally()
    with ExitStack() as stack:
        scores_file, events_file = (_open(stack, path) for path in (out, events))

        def take(ended: list[Event]) -> None:
            tally.add(ended)
            if events_file:
                _append(events_file, events_frame(ended))

        ongoing: list[Event] = []
        for result in results:
            if scores_file:
                _append(scores_file, _scores_frame(result, tally.rows))
            tally.rows += len(result.score)
            tally.alarms += int(result.alarm.sum())
            ongoing = [event for event in result.events if event.ongoing]
            take([event for event in result.events if not event.ongoing])
        take(ongoing)
        if tally.rows == 0:
            raise DataError("The table has no rows to score.")
    return tally


@dataclass
class _Csv:
    handle: TextIO
    started: bool = False


def _open(stack: ExitStack, path: Path | None) -> _Csv | None:
    if path is None:
        return None
    if path.suffix.lower() in _OTHER_FORMATS:
        raise CgadError(f"Scores and events are written as CSV, so {path} would mislead. Use .csv.")
    draft = stack.enter_context(replacing(path))
    return _Csv(stack.enter_context(draft.open("a", encoding="utf-8", newline="")))


def _scores_frame(result: Result, first_row: int) -> pd.DataFrame:
    index, alarm = result.score.index, result.alarm.to_numpy()
    frame = pd.DataFrame({"row": range(first_row, first_row + len(index))})
    if isinstance(index, pd.DatetimeIndex) or index.name is not None:
        frame["time"] = index
    return frame.assign(score=result.score.to_numpy(), alarm=alarm.astype(int))


def _append(file: _Csv, frame: pd.DataFrame) -> None:
    for name in frame.select_dtypes(include=["object", "string"]):
        frame[name] = frame[name].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    for name in frame.select_dtypes(include=["datetime"]):
        # Left to itself, pandas drops the clock from a chunk that holds only midnights.
        text = frame[name].astype(str)
        frame[name] = text.where(text.str.len() != len("2000-01-01"), text + " 00:00:00")
    frame.to_csv(file.handle, header=not file.started, index=False, lineterminator="\n")
    file.started = True
