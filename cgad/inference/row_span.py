"""The rows that a user means by a start and an end, given as positions or as times."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cgad.core.notes import note
from cgad.errors import DataError

_EPOCH_LIKE = 10**8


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
        if position > max(len(index), _EPOCH_LIKE):
            raise DataError(
                f"{side}={bound} is far past the {len(index):,} rows. "
                "If it is a time, write it like 2024-03-01 14:30."
            )
        return min(max(position, 0), len(index))
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(f"The rows have no dates, so {side} must be a row position, not {bound!r}.")
    time = _time(bound, side, index.tz)
    if side == "start":
        return int(np.flatnonzero(np.append(index >= time, True))[0])
    return int(np.flatnonzero(np.append(True, index <= time))[-1])


def _time(bound: Any, side: str, zone: Any) -> pd.Timestamp:
    try:
        time = pd.NaT if isinstance(bound, float) or _ambiguous(bound) else pd.Timestamp(bound)
        if time is not pd.NaT and time.tz is None:
            if side == "end" and isinstance(bound, str):
                time = pd.Period(bound).end_time  # As in pandas, a day is the whole of it.
            if zone is not None:
                note(f"{side}={bound} has no time zone, so it is taken in the data's, {zone}.")
                time = time.tz_localize(zone)
    except (ValueError, TypeError, OverflowError):
        time = pd.NaT
    if time is pd.NaT:
        raise DataError(
            f"{side}={bound!r} is neither a row position nor a time like 2024-03-01 14:30."
        )
    if time.tz is not None and zone is None:
        raise DataError(f"{side}={bound!r} has a time zone and the data has none. Leave it out.")
    return time


def _ambiguous(bound: Any) -> bool:
    """Only year-first text is taken, since 04/01/17 could be either of two days."""
    return isinstance(bound, str) and not bound.strip()[:4].isdecimal()
