"""A detector's memory of the rows that it has seen."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cgad.core import notes
from cgad.core.evidence import Trace
from cgad.core.files import PathLike
from cgad.core.series import Array, StateDict
from cgad.errors import ModelError
from cgad.inference.events import EventTracker
from cgad.pipeline import Pipeline
from cgad.results import Event, Result
from cgad.storage import fingerprint, load_tree, save_tree

FORMAT = "cgad stream state"
FORMAT_VERSION = 1
BLOCK_CELLS = 1_000_000
"""Rows are scored in blocks of about this many cells, which bounds the working memory."""


def traces(
    pipeline: Pipeline, frame: pd.DataFrame, state: StateDict
) -> Iterator[tuple[int, bool, Trace]]:
    """Score a table in blocks. Gives each one's first row, if a run begins there, and its trace."""
    starts = {int(at) for at in pipeline.preparer.run_starts(frame, state.setdefault("runs", {}))}
    block = max(BLOCK_CELLS // len(pipeline.preparer.signals), 1)
    cuts = sorted({*starts, *range(0, len(frame), block), len(frame)})
    for start, end in pairwise(cuts):
        if start in starts:
            state["run"] = {}
        rows = frame if len(cuts) == 2 else frame.iloc[start:end]
        yield start, start in starts, pipeline.step(rows, state.setdefault("run", {}))


class Stream:
    """Scores rows as they arrive, exactly as one batch of them would be scored.

    Made by ``Detector.stream``. Its memory does not grow with the number of rows.
    """

    def __init__(self, pipeline: Pipeline, preset: str) -> None:
        self._pipeline = pipeline
        self._preset = preset
        self._names = pd.Index(pipeline.preparer.signals.names)
        self._state: StateDict = {}
        self._events = EventTracker(pipeline.diagnoser, pipeline.config.events.gap)
        self._notes: list[str] = []

    def update(self, rows: Any) -> Result:
        """Score the next rows: a DataFrame, a 2-D array or a path; or one row as a Series or dict.

        An event that is still open appears in each result, as ``ongoing``, until it has ended.
        Its ``start`` and ``end`` count from the stream's first row.
        """
        if isinstance(rows, pd.Series) and not self._is_column(rows):
            rows = pd.DataFrame([rows])
        elif isinstance(rows, dict) and all(np.ndim(value) == 0 for value in rows.values()):
            rows = pd.DataFrame([rows], index=[self._events.position])
        del self._notes[:-100]
        with notes.collect(self._notes):
            frame = self._pipeline.read(rows)
            if self._events.position and isinstance(rows, pd.DataFrame) and _reshaped(rows, frame):
                notes.note(
                    "Each chunk is pivoted or resampled by itself, so the scores may differ from "
                    "those of one batch. Hand the stream evenly spaced rows, a column per signal."
                )
            if (order := self._pipeline.preparer.order(frame)) is None:
                return self._score(frame)
            result = self._score(frame.iloc[order.take])
        by_row: dict[str, Any] = {
            name: getattr(result, name).iloc[order.back].set_axis(frame.index)
            for name in ("score", "alarm", "signals")
        }
        return replace(result, **by_row)

    def _is_column(self, series: pd.Series) -> bool:
        """A Series is one row, unless the model has one signal and the index lacks it."""
        return len(self._names) == 1 and self._names[0] not in map(str, series.index[:100])

    def _score(self, frame: pd.DataFrame) -> Result:
        """Score rows that are in time order."""
        shape, first_row = (len(frame), len(self._names)), self._events.position
        score, alarm = np.empty(len(frame)), np.empty(len(frame), dtype=bool)
        signals, expected = np.empty(shape), np.zeros(shape, dtype=np.float32)
        events: list[Event] = []
        times = self._pipeline.times(frame)
        for start, new_run, trace in traces(self._pipeline, frame, self._state):
            rows = slice(start, start + len(trace))
            if new_run:
                events += self._events.end_run()
            events += self._events.update(trace, times[rows])
            score[rows], alarm[rows], signals[rows] = trace.score, trace.alarm, trace.signals
            if trace.evidence.expected is not None:
                expected[rows] = trace.evidence.expected
        parts = (
            pd.Series(score, frame.index, name="score", copy=False),
            pd.Series(alarm, frame.index, name="alarm", copy=False),
            self._pipeline.calibration.threshold,
            pd.DataFrame(signals, frame.index, self._names, copy=False),
            events + self._events.ongoing(),
            list(self._notes),
        )
        shown = (Result(*parts), frame.copy(deep=False), expected, times, first_row)
        return Result(*parts, partial(_report, self._pipeline, self._preset, *shown))

    def save(self, path: PathLike) -> None:
        """Write the stream's state to one file, which ``Detector.stream(path)`` goes on from."""
        tree = {
            "model": self._fingerprint,
            "settings": self._settings,
            "state": self._state,
            "events": self._events.state_dict(),
        }
        save_tree(Path(path), tree, FORMAT, FORMAT_VERSION)

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._pipeline)

    @cached_property
    def _settings(self) -> StateDict:
        """What shapes the state's arrays, which compiled loops index without a check."""
        sections = self._pipeline.config.model_dump(mode="json", include={"model", "scoring"})
        return {f"{name}.{key}": part[key] for name, part in sections.items() for key in part}

    def _restore(self, path: Path) -> None:
        remedy = "Give another state file, or delete it to start afresh."
        tree = load_tree(path, FORMAT, FORMAT_VERSION, remedy)
        # Only the stored keys are compared, so that a key added later spoils no state.
        changed = any(self._settings.get(key) != old for key, old in tree["settings"].items())
        if changed or tree["model"] != self._fingerprint:
            raise ModelError(f"{path} is the state of another model. {remedy}")
        self._state = tree["state"]
        self._events.load(tree["events"])


def _reshaped(given: pd.DataFrame, read: pd.DataFrame) -> bool:
    return given.shape != read.shape or not given.index.equals(read.index)


def _report(
    pipeline: Pipeline,
    preset: str,
    result: Result,
    frame: pd.DataFrame,
    expected: Array,
    times: pd.Index,
    first_row: int,
    path: PathLike,
) -> None:
    from cgad.report.content import Backdrop
    from cgad.report.page import write_report

    signals = pipeline.preparer.signals
    tables = (pipeline.preparer.raw(frame), expected * signals.scale + signals.centre)
    observed, modelled = (pd.DataFrame(table, columns=list(signals.names)) for table in tables)
    write_report(
        result, Backdrop(times, observed, modelled, pipeline.graph, preset, first_row), path
    )
