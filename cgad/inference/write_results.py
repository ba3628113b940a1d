"""Writing scores and events as CSV while they come, and counting them."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from heapq import nlargest
from io import BytesIO
from itertools import count
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from cgad.core.files import as_text, replacing, writing
from cgad.errors import CgadError, DataError
from cgad.report.incidents import Incidents
from cgad.report.records import events_frame
from cgad.results import Event, Result

STRONGEST = 10
_OTHER_FORMATS = (".gz", ".html", ".json", ".jsonl", ".npy", ".parquet", ".tsv", ".xlsx", ".zip")


@dataclass
class Totals:
    """What scoring came to."""

    rows: int = 0
    alarms: int = 0
    events: int = 0
    strongest: list[Event] = field(default_factory=list)
    """The events with the highest peaks, highest first."""
    incidents: Incidents = field(default_factory=lambda: Incidents(STRONGEST))

    def add(self, events: list[Event]) -> None:
        self.events += len(events)
        self.incidents.add(events)
        self.strongest = nlargest(STRONGEST, self.strongest + events, key=lambda event: event.peak)


def write_results(results: Iterable[Result], out: Path | None, events: Path | None) -> Totals:
    """Write one stream's results. The files appear only once they are whole."""
    totals = Totals()
    with ExitStack() as stack:
        alone = not (out and events)
        write_scores, write_events = (_open(stack, path, alone) for path in (out, events))

        def take(ended: list[Event], last: bool = False) -> None:
            totals.add(ended)
            if write_events and (ended or last):
                write_events(events_frame(ended))

        ongoing: list[Event] = []
        for result in results:
            if write_scores:
                write_scores(_scores_frame(result, totals.rows))
            totals.rows += len(result.score)
            totals.alarms += int(result.alarm.sum())
            ongoing = [event for event in result.events if event.ongoing]
            take([event for event in result.events if not event.ongoing])
        take(ongoing, last=True)
        if totals.rows == 0:
            raise DataError("The table has no rows to score.")
    return totals


def _open(
    stack: ExitStack, path: Path | None, alone: bool
) -> Callable[[pd.DataFrame], object] | None:
    """A function that appends rows to the file, the first of them under a header.

    A reader that leaves, as ``head`` does, is no error if this output is ``alone``.
    """
    if path is None:
        return None
    if path.suffix.lower() in _OTHER_FORMATS:
        raise CgadError(f"Scores and events are written as CSV, so {path} would mislead. Use .csv.")
    draft, guarded = stack.enter_context(replacing(path)), writing(path, alone)
    file, calls = guarded(draft.open)("a", encoding="utf-8", newline=""), count()
    stack.callback(guarded(file.close))
    return guarded(lambda frame: file.write(_as_csv(frame, header=not next(calls))))


def _as_csv(frame: pd.DataFrame, header: bool) -> str:
    """Arrow writes the tables of numbers and times, ten times as fast as pandas."""
    plain = all(dtype.kind in "ifM" for dtype in frame.dtypes)
    if not plain or not len(frame):
        return _spelled(frame).to_csv(header=header, index=False, lineterminator="\n")
    for name in frame.select_dtypes(include=["datetime", "datetimetz"]):
        times = frame[name]
        if times.dt.tz is None and (seconds := times.dt.as_unit("s")).eq(times).all():
            frame[name] = seconds
        else:
            frame[name] = _spelled(frame[[name]].copy())[name].astype(str)
    sink, options = BytesIO(), pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame, nthreads=1), sink, options)
    return (_as_csv(frame[:0], header) if header else "") + sink.getvalue().decode()


def _scores_frame(result: Result, first_row: int) -> pd.DataFrame:
    index, alarm = result.score.index, result.alarm.to_numpy()
    frame = pd.DataFrame({"row": range(first_row, first_row + len(index))})
    if isinstance(index, pd.DatetimeIndex) or index.name is not None:
        frame["time"] = index
    return frame.assign(score=result.score.to_numpy(), alarm=alarm.astype(int))


def _spelled(frame: pd.DataFrame) -> pd.DataFrame:
    for name in frame.select_dtypes(include=["object", "string"]):
        frame[name] = frame[name].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    for name in frame.select_dtypes(include=["datetime"]):
        # Left to itself, pandas drops the time of day from a chunk that holds only midnights.
        text = frame[name].astype(str)
        frame[name] = text.where(text.str.len() != len("2000-01-01"), text + " 00:00:00")
    return frame
