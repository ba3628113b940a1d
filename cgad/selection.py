"""Turning what a user asks about, a stretch of rows or a signal, into positions and names."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cgad.errors import DataError
from cgad.notes import listing


def row_span(index: pd.Index, start: Any, end: Any) -> tuple[int, int]:
    """Positions from positions (the end excluded) or timestamps (both included)."""
    first = 0 if start is None else _position(index, start, "start")
    last = len(index) if end is None else _position(index, end, "end")
    if first >= last:
        covered = f"{len(index):,} rows"
        if isinstance(index, pd.DatetimeIndex) and len(index):
            covered += f", from {index[0]} to {index[-1]}"
        raise DataError(f"No rows lie between start={start} and end={end}. There are {covered}.")
    return first, last


def _position(index: pd.Index, bound: Any, side: str) -> int:
    if isinstance(bound, Integral):
        position = int(bound) + (len(index) if bound < 0 else 0)
        return min(max(position, 0), len(index))
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(
            f"{side}={bound!r} is not a row position, and the rows have no times. Give a position, "
            f"or index the table by time, as cgad.read_table does."
        )
    try:
        time = pd.NaT if isinstance(bound, float) or _ambiguous(bound) else pd.Timestamp(bound)
        if time.tz is None and index.tz is not None:
            time = time.tz_localize(index.tz)
    except (ValueError, TypeError, OverflowError):
        time = pd.NaT
    if time is pd.NaT:
        raise DataError(
            f"{side}={bound!r} is neither a row position nor a time like 2024-03-01 14:30."
        )
    if time.tz is not None and index.tz is None:
        raise DataError(f"{side}={bound!r} has a time zone and the data has none. Leave it out.")
    if side == "start":
        return int(np.flatnonzero(np.append(index >= time, True))[0])
    return int(np.flatnonzero(np.append(True, index <= time))[-1])


def _ambiguous(bound: Any) -> bool:
    """Only year-first text is taken, since 04/01/17 could be either of two days."""
    return isinstance(bound, str) and not bound.strip()[:4].isdecimal()


def signal_named(names: Sequence[str], wanted: Any) -> str:
    """The signal with this name, or the only one that differs just in case or spaces."""
    wanted = str(wanted)
    if wanted in names:
        return wanted
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(alike) != 1:
        raise DataError(
            f"The model has no signal {wanted!r}. Choose from {listing(alike or names)}."
        )
    return alike[0]
