"""What scoring one table gave, from which a ``Result`` builds its tables and its report."""

import numpy as np
import pandas as pd

from cgad.core import notes
from cgad.core.evidence import Trace
from cgad.core.files import PathLike
from cgad.core.series import Array
from cgad.io.table import Table
from cgad.pipeline import Pipeline
from cgad.results import Event, Result
from cgad.results.result import TABLES, deferred


class Scored:
    """Gathers the scores of a table block by block."""

    def __init__(
        self, pipeline: Pipeline, preset: str, names: pd.Index, table: Table, first_row: int
    ) -> None:
        """``names`` are the signals, and ``first_row`` is the table's position in its stream."""
        self._pipeline, self._preset, self._names = pipeline, preset, names
        self._index, self._table, self._first_row = table.frame.index, table.snapshot(), first_row
        self._blocks: dict[str, list[tuple[slice, Array]]] = {name: [] for name in TABLES}
        self.events: list[Event] = []
        self.notes: list[str] = []

    def add(self, rows: slice, trace: Trace, absorbed: Array | None) -> None:
        """``absorbed`` is in the signals' units, and None if nothing is."""
        blocks = self._blocks
        blocks["score"].append((rows, trace.score))
        blocks["alarm"].append((rows, trace.alarm))
        blocks["signals"].append((rows, trace.signals))
        if absorbed is not None:
            blocks["absorbed"].append((rows, absorbed))

    def result(self) -> Result:
        threshold = self._pipeline.calibration.threshold
        fields = {"threshold": threshold, "events": self.events, "notes": self.notes}
        return deferred(self._build, **fields, _report=self._report)

    def _build(self, name: str) -> pd.Series | pd.DataFrame:
        """The blocks are copied, since the stream still uses the last, and are then let go."""
        wide = name in ("signals", "absorbed")
        shape = (len(self._index), len(self._names)) if wide else (len(self._index),)
        values = np.zeros(shape, dtype=bool if name == "alarm" else float)
        for rows, block in self._blocks[name]:
            values[rows] = block
        self._blocks[name] = [(slice(None), values)]
        if wide:
            return pd.DataFrame(values, self._index, self._names, copy=False)
        return pd.Series(values, self._index, name=name, copy=False)

    def _report(self, path: PathLike) -> None:
        from cgad.report.backdrop import Backdrop
        from cgad.report.page import write_report

        backdrop = Backdrop(self._pipeline, self._preset, self._table(), self._first_row)
        with notes.collect(list(self.notes)):  # The rows are prepared again; no note is repeated.
            write_report(self.result(), backdrop, path)
