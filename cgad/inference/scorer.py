"""Scoring chunk after chunk, with the state that makes them one batch."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cgad.core import notes
from cgad.core.evidence import Trace
from cgad.core.files import PathLike
from cgad.core.series import BLOCK_CELLS, StateDict
from cgad.core.threads import ahead
from cgad.diagnosis.findings import Describer
from cgad.diagnosis.findings.originals import Originals
from cgad.errors import ModelError
from cgad.inference.events import EventTracker
from cgad.inference.scored import Scored
from cgad.io.table import Loaded, Table
from cgad.pipeline import Pipeline
from cgad.preprocessing.preparer import PREPARED_CELLS
from cgad.results import Result
from cgad.results.result import TABLES
from cgad.storage import fingerprint, load_state_dict, save_state_dict

FORMAT = "cgad stream state"
FORMAT_VERSION = 1
BLOCK_ROWS = 200
"""The fewest rows scored at once, so that a wide system shares the work done once per signal."""
_CELLS_AHEAD = 600_000
"""About a chunk of a text file, so that scoring goes on while the chunk before is written."""


Block = tuple[int, bool, Trace]
"""A block's first row in its table, whether a run begins there, and its trace."""


def _block_rows(signals: int) -> int:
    return max(BLOCK_CELLS // signals, BLOCK_ROWS)


def traces(pipeline: Pipeline, table: Table, state: StateDict) -> Iterator[Block]:
    """Score a table in blocks, and note missing data."""
    return (
        (start, new_run, trace()) for start, new_run, trace in _modelled(pipeline, table, state)
    )


def _modelled(
    pipeline: Pipeline, table: Table, state: StateDict
) -> Iterator[tuple[int, bool, Callable[[], Trace]]]:
    """The blocks with their evidence worked out. Their traces must be asked for in order."""
    preparer, count = pipeline.preparer, len(table)
    block = _block_rows(len(preparer.signals.names))
    starts = table.starts.tolist()
    cuts = {*range(0, count, block * (PREPARED_CELLS // BLOCK_CELLS)), count}
    starts = {start for start in starts if start < count}
    for start, end in pairwise(sorted(cuts | starts)):
        if new_run := start in starts:
            state["run"] = {}
        run = state.setdefault("run", {})
        part = table if end - start == count else table.take(slice(start, end))
        rows = preparer.transform(part, run.setdefault("preparer", {}))
        preparer.dropouts.watch(rows, part.pauses, state.setdefault("dropouts", {}))
        for number, piece in enumerate(rows.blocks(block)):
            trace = partial(pipeline.trace, piece, pipeline.evidence(piece, run), run)
            yield start + number * block, new_run and not number, trace


class Scorer:
    """What is behind a ``Stream``, a live monitor and the scoring of a file.

    ``preset`` is named in reports. ``saved`` is a file that ``save`` wrote, to go on from.
    """

    def __init__(self, pipeline: Pipeline, preset: str = "", saved: PathLike | None = None) -> None:
        self._pipeline = pipeline
        self._preset = preset
        self._names = pd.Index(pipeline.preparer.signals.names)
        self._notes: list[str] = []
        self._describer = Describer(pipeline.diagnoser, pipeline.preparer)
        self.events = EventTracker(self._describer, pipeline.config.events.gap)
        self.state: StateDict = {}
        """Saved with the stream. A caller may keep its own state in it, under a key of its own."""
        if saved is not None:
            self._restore(Path(saved).expanduser())

    def read(self, rows: Any) -> Table:
        """The next rows as a table in time order."""
        if isinstance(rows, pd.Series) and not self._is_column(rows):
            rows = pd.DataFrame([rows])
        elif isinstance(rows, dict) and all(np.ndim(value) == 0 for value in rows.values()):
            rows = pd.DataFrame([rows], index=[self.events.position])
        table = self._pipeline.read(rows, self.state.setdefault("runs", {}), ordered=True)
        if isinstance(rows, pd.DataFrame) and self.events.position and _reshaped(rows, table):
            notes.note(
                "Each chunk is pivoted or resampled by itself, so the scores may differ from "
                "those of one batch. Hand the stream evenly spaced rows, a column per signal."
            )
        return table

    def update(self, rows: Any) -> Result:
        """Score the next rows, and give the scores in the order in which the rows came."""
        del self._notes[:-100]
        with notes.collect(self._notes):
            table = self.read(rows)
            result = self.score(table)
        return result if table.back is None else _as_given(result, table)

    @contextmanager
    def updates(self, chunks: Iterable[Loaded]) -> Iterator[Iterator[Result]]:
        """``update`` for each chunk that has rows. The model, the scorer and the caller, which
        explains the events, each work in a thread of their own.

        The state is ahead of the results until the last of them has been taken.
        """

        def blocks() -> Iterator[tuple[Table, int, bool, Callable[[], Trace]]]:
            for chunk in chunks:
                del self._notes[:-100]
                table = self.read(chunk)
                yield from ((table, *it) for it in _modelled(self._pipeline, table, self.state))

        def results(scored: Iterator[tuple[Table, Block]]) -> Iterator[Result]:
            for table, own in groupby(scored, itemgetter(0)):
                result = self._gather(table, map(itemgetter(1), own))
                yield result if table.back is None else _as_given(result, table)

        cells = len(self._names) * _block_rows(len(self._names))
        most = max(_CELLS_AHEAD // cells, 1)
        with notes.collect(self._notes), ahead(blocks(), most) as modelled:
            traced = ((table, (start, new, trace())) for table, start, new, trace in modelled)
            with ahead(traced, most) as scored:
                yield results(scored)

    def _is_column(self, series: pd.Series) -> bool:
        """A Series is one row, unless the model has one signal and the index lacks it."""
        return len(self._names) == 1 and self._names[0] not in map(str, series.index[:100])

    def score(self, table: Table) -> Result:
        """Score what ``read`` gave, in its order."""
        return self._gather(table, traces(self._pipeline, table, self.state))

    def _gather(self, table: Table, blocks: Iterable[Block]) -> Result:
        pipeline, tracker = self._pipeline, self.events
        scored = Scored(pipeline, self._preset, self._names, table, tracker.position)
        for start, new_run, trace in blocks:
            if new_run:
                scored.events += tracker.end_run()
            rows = slice(start, start + len(trace.score))
            originals = Originals.of(pipeline.preparer, table, rows, trace)
            scored.events += tracker.update(trace, originals, table.labels, start)
            absorbed = None
            if trace.absorbed is not None and np.count_nonzero(trace.absorbed):
                absorbed = self._describer.units.offsets(trace, originals.readings)
            scored.add(rows, trace, absorbed)
        scored.events += tracker.ongoing()
        scored.notes += self._notes
        return scored.result()

    def save(self, path: PathLike) -> None:
        """Write the state to one file."""
        stored = {
            "model": self._fingerprint,
            "settings": self._settings,
            "state": self.state,
            "events": self.events.state_dict(),
        }
        save_state_dict(Path(path), stored, FORMAT, FORMAT_VERSION)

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
        stored = load_state_dict(path, FORMAT, FORMAT_VERSION, remedy)
        # Only the stored keys are compared, so that a key added later spoils no state.
        changed = any(self._settings.get(key) != old for key, old in stored["settings"].items())
        if changed or stored["model"] != self._fingerprint:
            raise ModelError(f"{path} is the state of another model. {remedy}")
        self.state = stored["state"]
        self.events.load(stored["events"])
        self.state.setdefault("dropouts", {"row": self.events.position})
        self._restart_changed_charts()

    def _restart_changed_charts(self) -> None:
        """Calibrating a model of format 1 on new data gives it other control charts."""
        scoring = self.state.get("run", {}).get("scoring", {})
        if (means := scoring.get("scorer", {}).get("means")) is None:
            return
        checks = self._pipeline.calibration.scorer.state_dict().get("checks")
        if checks and len(checks["spans"]) != means.shape[1]:
            del scoring["scorer"]
            notes.note("The calibration has changed the control charts, so they start afresh.")


def _as_given(result: Result, table: Table) -> Result:
    """In the order in which the rows came."""
    by_row: dict[str, Any] = {
        name: getattr(result, name).iloc[table.back].set_axis(table.given) for name in TABLES
    }
    return replace(result, **by_row)


def _reshaped(given: pd.DataFrame, read: Table) -> bool:
    if given is read.frame:
        return False
    return given.shape[1] != read.frame.shape[1] or not given.index.equals(read.given)
