"""A table as the reader gives it, and the same table with its times and order worked out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.series import Array, StateDict
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.time.order import run_codes, time_order
from cgad.io.time.row_times import row_times

_BY_ROW = ("times", "labels", "pauses", "clock", "normal", "numbers")
_NO_ROWS = np.empty(0, int)
FEW_ROWS = 4
"""Up to here, a table is read more quickly as one array than column by column."""


def few_cells(frame: pd.DataFrame) -> Array | None:
    """[rows, columns], a copy of the cells of a table of few rows; None for any other."""
    cells = frame.values.copy() if len(frame.index) <= FEW_ROWS else None
    return cells if cells is not None and cells.shape[1] else None


class _Framed:
    frame: pd.DataFrame

    @property
    def cells(self) -> Array | None:
        """``few_cells`` of the frame, taken once."""
        if "_cells" not in (own := vars(self)):
            own["_cells"] = few_cells(self.frame)
        cells: Array | None = own["_cells"]
        return cells


@dataclass(frozen=True, eq=False)
class Loaded(_Framed):
    """A wide table with unique text for column names. Nothing reshapes it again."""

    frame: pd.DataFrame
    schema: Schema = NO_SCHEMA
    """How its file wrote numbers and dates, for training to keep."""


@dataclass(frozen=True, eq=False)
class Table(_Framed):
    """One input, with all that is known of its rows. It is made once and handed on."""

    frame: pd.DataFrame
    schema: Schema
    times: Array | None
    """[rows], microseconds. None if the rows have no times."""
    labels: pd.Index
    """What to call each row: its time, else its label in the index."""
    given: pd.Index
    """The index of the input, before its rows were ordered."""
    dated: bool = False
    """Whether the times are calendar times, and not times since some start."""
    zone: Any = None
    """Their zone. If they have one, ``times`` count in UTC."""
    back: Array | None = None
    """For each row of the input, its position here. None if no row has moved."""
    starts: Array = field(default_factory=_NO_ROWS.view)
    """The rows at which a new run begins, once a ``Timeline`` has marked them."""
    pauses: Array | None = None
    """[rows], microseconds since the row before in the same recording; from the ``Timeline``."""
    clock: Array | None = None
    """[rows], local wall-clock seconds since 1970; from the ``Timeline``."""
    normal: Array | None = None
    """[rows], True inside a period that the user marked as normal."""
    numbers: Array | None = None
    """[rows], each row's position before periods were cut out."""

    @classmethod
    def of(cls, loaded: Loaded, config: DataConfig, schema: Schema, memory: StateDict) -> Self:
        """Work out the times. ``schema`` is the model's; ``memory`` lasts from chunk to chunk."""
        found, frame = row_times(loaded.frame, config, schema, memory), loaded.frame
        read = replace(loaded.schema, offsets=found.offsets) if found.offsets else loaded.schema
        read = replace(read, order=found.order) if found.order and not read.order else read
        self = cls(frame, read, found.values, found.labels, frame.index, found.dated, found.zone)
        vars(self)["_cells"] = loaded.cells
        return self

    def __len__(self) -> int:
        return len(self.labels)

    def snapshot(self) -> Callable[[], Self]:
        """A function that gives the table as it is now, whatever the user does to their frame."""
        frame, cells = self.frame, self.cells
        if cells is None or cells.dtype.kind not in "biuf":
            return partial(replace, replace(self, frame=frame.copy(deep=False)))
        return partial(self._with_cells, cells, frame.index, frame.columns)

    def _with_cells(self, cells: Array, index: pd.Index, columns: pd.Index) -> Self:
        return replace(self, frame=pd.DataFrame(cells, index, columns))

    def marked(self, starts: Array, pauses: Array | None, clock: Array | None) -> Self:
        """With what a ``Timeline`` works out. ``replace`` takes five times as long."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), starts=starts, pauses=pauses, clock=clock)
        return other

    def take(self, rows: slice | Array) -> Self:
        """Some of the rows. ``given``, ``back`` and ``starts`` stay those of the whole."""
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        taken = {name: array[rows] for name, array in arrays.items() if array is not None}
        return replace(self, frame=self.frame.iloc[rows], **taken)

    def runs(self) -> list[slice]:
        """The rows of each run."""
        return [slice(a, b) for a, b in pairwise(sorted({0, *self.starts.tolist(), len(self)}))]

    def in_order(self, config: DataConfig) -> Self:
        """The rows run by run and in time order, each repeated row once."""
        order = len(self) > 1 and time_order(self.frame, run_codes(self.frame, config), self.times)
        return replace(self.take(order[0]), back=order[1]) if order else self


class RowIndex(NamedTuple):
    """What is known of the rows of several tables laid end to end, as ``Runs`` keeps it."""

    bounds: Array
    times: Array | None
    clock: Array | None
    normal: Array | None
    origin: Array

    @classmethod
    def of(cls, tables: Sequence[Table]) -> Self:
        def joined(name: str, fill: object) -> Array | None:
            parts = [getattr(table, name) for table in tables]
            if all(part is None for part in parts):
                return None
            filled = zip(parts, map(len, tables), strict=True)
            return np.concatenate(
                [np.full(n, fill) if part is None else part for part, n in filled]
            )

        lengths = [run.stop - run.start for table in tables for run in table.runs()]
        which = np.repeat(np.arange(len(tables)) + (len(tables) > 1), list(map(len, tables)))
        numbers = [np.arange(len(t)) if t.numbers is None else t.numbers for t in tables]
        origin = np.c_[which, np.concatenate(numbers)]
        context = joined("times", 0), joined("clock", np.nan), joined("normal", False)
        return cls(np.cumsum([0, *lengths]), *context, origin)
