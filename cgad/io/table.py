"""A table as the reader gives it, and the same table with its times and order worked out."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.series import Array, StateDict
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.time.order import run_codes, time_order
from cgad.io.time.row_times import row_times


@dataclass(frozen=True, eq=False)
class Loaded:
    """A wide table with unique text for column names. Nothing reshapes it again."""

    frame: pd.DataFrame
    schema: Schema = NO_SCHEMA
    """How its file wrote numbers and dates, for training to keep."""


@dataclass(frozen=True, eq=False)
class Table:
    """One input, with all that is known of its rows. It is made once and handed on."""

    frame: pd.DataFrame
    schema: Schema
    times: Array | None
    """[rows], microseconds. None if the rows have no times."""
    labels: pd.Index
    """What to call each row: its time, else its label in the index."""
    given: pd.Index
    """The index of the input, before its rows were ordered."""
    back: Array | None = None
    """For each row of the input, its position here. None if no row has moved."""
    starts: Array = field(default_factory=lambda: np.empty(0, int))
    """The rows at which a new run begins, once a ``Timeline`` has marked them."""

    @classmethod
    def of(cls, loaded: Loaded, config: DataConfig, schema: Schema, memory: StateDict) -> Self:
        """Work out the times. ``schema`` is the model's; ``memory`` lasts from chunk to chunk."""
        times, labels, _ = row_times(loaded.frame, config, schema, memory)
        return cls(loaded.frame, loaded.schema, times, labels, loaded.frame.index)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: slice | Array) -> Self:
        """Some of the rows. ``given``, ``back`` and ``starts`` stay those of the whole."""
        times = None if self.times is None else self.times[rows]
        return replace(self, frame=self.frame.iloc[rows], times=times, labels=self.labels[rows])

    def in_order(self, config: DataConfig) -> Self:
        """The rows run by run and in time order, each repeated row once."""
        order = len(self) > 1 and time_order(self.frame, run_codes(self.frame, config), self.times)
        return replace(self.take(order[0]), back=order[1]) if order else self
