"""What preparing the rows has lost, and a finding needs in order to speak the user's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from cgad.core.evidence import Trace
from cgad.core.series import Array, StateDict
from cgad.io.columns.names import unique_names
from cgad.io.table import Table
from cgad.preprocessing import Preparer
from cgad.preprocessing.matching import positions_of

_NO_TIME = np.datetime64("NaT", "us")
_HUGE = 1e300
"""Sums of readings up to this size stay finite."""


@dataclass(frozen=True)
class Originals:
    """The times of a trace's rows, and the readings that its prepared values do not tell.

    Those are the value of a constant signal that has moved, a value that was clipped or is too low
    for its logarithm, and a text state as it was spelled, which training may never have shown.
    """

    times: Array
    """[rows], datetime64, in UTC if there is a ``zone``. NaT for rows without times."""
    readings: Array
    """[rows, signals] of numbers and text; None where the prepared value tells the reading."""
    zone: Any = None

    @classmethod
    def blank(cls, rows: int, signals: int) -> Self:
        return cls(np.full(rows, _NO_TIME), np.empty((rows, signals), dtype=object))

    @classmethod
    def of(cls, preparer: Preparer, table: Table, rows: slice, trace: Trace) -> Self:
        """For these ``rows`` of a table, which gave ``trace``."""
        readings = _readings(preparer, table, rows, trace)
        if table.times is None or not isinstance(table.labels, pd.DatetimeIndex):
            return cls(np.full(len(readings), _NO_TIME), readings)
        return cls(table.times[rows].astype(_NO_TIME.dtype), readings, table.zone)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.times[rows], self.readings[rows], self.zone)

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        times = np.concatenate([piece.times for piece in pieces])
        return cls(times, np.concatenate([piece.readings for piece in pieces]), pieces[-1].zone)

    def state_dict(self) -> StateDict:
        rows, signals = np.nonzero(np.not_equal(self.readings, np.array(None)))
        return {
            "times": self.times.astype(np.int64),
            "cells": np.array([rows, signals]),
            "readings": self.readings[rows, signals].tolist(),
        }

    @classmethod
    def load(cls, stored: StateDict | None, trace: Trace) -> Self:
        """The zone is not stored, since the next rows bring it. Format 1 stored nothing."""
        self = cls.blank(*trace.values.shape)
        if stored is not None:
            self.times[:] = stored["times"].astype(_NO_TIME.dtype)
            self.readings[*stored["cells"]] = np.array(stored["readings"], dtype=object)
        return self


def _readings(preparer: Preparer, table: Table, rows: slice, trace: Trace) -> Array:
    signals, moved = preparer.signals, np.abs(trace.values) >= preparer.lossless
    for signal in preparer.transforms.logs.tolist():
        floor = preparer.transforms.each[signal].low * (1 + 1e-9)
        moved[:, signal] |= signals.to_raw(trace.values[:, signal], signal) <= floor
    some = np.count_nonzero(moved) and np.count_nonzero(moved := moved & trace.observed)
    if not (some or preparer.schema.states):
        return _no_readings(moved.shape)
    readings = np.empty(moved.shape, dtype=object)
    frame = table.frame if len(readings) == len(table) else table.frame.iloc[rows]
    if some:
        # A rate would need the reading before, which may lie in another chunk.
        raw = np.where(signals.taken_as("counter", "trend"), np.nan, preparer.raw(frame))
        readings[moved] = raw[moved].clip(-_HUGE, _HUGE)
    if preparer.schema.states:
        columns = positions_of(signals.names, unique_names(frame.columns))
        for signal in np.flatnonzero(np.isin(signals.names, preparer.schema.states)).tolist():
            if (seen := trace.observed[:, signal]).any():
                cells = frame.iloc[:, columns[signal]].to_numpy(object)[seen]
                readings[seen, signal] = [str(cell).strip()[:40] for cell in cells]
    return readings


@lru_cache(maxsize=16)
def _no_readings(shape: tuple[int, ...]) -> Array:
    """Read-only, and of no size in memory."""
    return np.broadcast_to(np.array(None), shape)
