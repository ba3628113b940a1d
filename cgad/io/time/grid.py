"""Readings put on a grid of times, each held until the next."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig, microseconds
from cgad.core.notes import inform
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns.convert import is_numeric
from cgad.io.schema import Schema
from cgad.io.time.order import LONG_PAUSE, run_codes
from cgad.io.time.parser import datetime_index, elapsed
from cgad.io.time.row_times import row_times

MAX_CELLS = 500_000_000
MAX_GROWTH = 1000
"""A grid of over a million rows may have this many for each row that was recorded."""


def resample(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> pd.DataFrame:
    """A wide table on the grid of ``config.resample``. Long pauses stay pauses."""
    times = required_times(frame, config, schema, "data.resample")
    rows = {name: np.flatnonzero(frame[name].notna()) for name in frame.columns}
    readings = {name: frame[name].iloc[at] for name, at in rows.items()}
    even = hold_forward(frame, times, rows, readings, config, _pause(times, config))
    inform(f"Resampled {len(frame):,} rows to {len(even):,}, one every {config.resample}.")
    return even


def is_resampled(frame: pd.DataFrame, times: Array | None, config: DataConfig) -> bool:
    """Whether all readings lie on the grid, one step or a long pause apart.

    Resampling such a table again would hold each reading further into a pause.
    """
    if times is None or (times % (step := microseconds(config.resample or ""))).any():
        return False
    pause = _pause(times, config)
    apart = (np.abs(np.diff(times[given])) for given in frame.notna().to_numpy().T)
    return all(((gaps == step) | (gaps > pause)).all() for gaps in apart)


def _pause(times: Array, config: DataConfig) -> int:
    steps = np.diff(np.unique(times))
    usual = np.quantile(steps, 0.95, method="lower") if len(steps) else 0
    return microseconds(config.max_gap) if config.max_gap else LONG_PAUSE * int(usual)


def required_times(frame: pd.DataFrame, config: DataConfig, schema: Schema, what: str) -> Array:
    times = row_times(frame, config, schema, {}).values
    if times is None:
        raise DataError(f"{what} needs times, and none were found. Name their column in data.time.")
    return times


def rows_by_code(codes: Array) -> list[Array]:
    """The rows of each code from 0 up."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes + 1)))[1:-1]


def hold_forward(
    frame: pd.DataFrame,
    times: Array,
    rows: Mapping[str, Array],
    readings: Mapping[str, pd.Series],
    config: DataConfig,
    pause: int | None,
) -> pd.DataFrame:
    """Each column's last reading at or before each time of the grid, run by run.

    With a ``pause``, a reading is held no longer than that, and the grid skips such stretches.
    """
    step = microseconds(config.resample) if config.resample else 0
    grids, slots, offset = [], np.empty(len(times), int), 0
    for run in rows_by_code(run_codes(frame, config)):
        grid = np.unique(times[run])
        if step:
            grid = _grid(grid, step, pause, len(rows), offset, frame.index)
        slots[run] = offset + np.searchsorted(grid, times[run])
        grids.append(grid)
        offset += len(grid)
    if offset * len(rows) > MAX_CELLS:
        raise DataError(
            f"The table would have {offset:,} rows of {len(rows):,} signals, past the limit of "
            f"{MAX_CELLS:,} cells. Set data.resample to a longer step."
        )
    grid, lengths = np.concatenate(grids), list(map(len, grids))
    run_tops = np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)
    columns = {}
    for name, at in rows.items():
        order = np.lexsort((times[at], slots[at]))
        latest = np.searchsorted(slots[at][order], np.arange(offset), side="right") - 1
        if len(at):
            source = at[order][latest]
            valid = (latest >= 0) & (slots[source] >= run_tops)
            if pause is not None:
                valid &= grid - times[source] <= max(pause, step)
            latest = np.where(valid, order[latest], -1)
        values = readings[name]
        held = values.to_numpy(float, na_value=np.nan) if is_numeric(values) else values
        if isinstance(held, pd.Series):  # pandas 2 warns of its own wrapper for objects.
            held = held.to_numpy() if held.dtype == object else held.array
        columns[name] = pd.api.extensions.take(held, latest, allow_fill=True)
    return pd.DataFrame(columns, _index(grid, frame.index))


def _grid(
    times: Array, step: int, pause: int | None, width: int, taken: int, like: pd.Index
) -> Array:
    first, last = (-(-int(time) // step) for time in (times[0], times[-1]))
    count = last - first + 1
    if (taken + count) * max(width, 1) > MAX_CELLS or count > max(10**6, MAX_GROWTH * len(like)):
        widest = int(np.argmax(np.diff(times))) if len(times) > 1 else 0
        ends = " to ".join(map(str, _index(times[widest : widest + 2], like)))
        raise DataError(
            f"Resampling would make {taken + count:,} rows; the longest jump is from {ends}. "
            "Remove an outlying timestamp, or set data.resample to a longer step."
        )
    grid = np.arange(first, last + 1) * step
    if pause is None:
        return grid
    return grid[grid - times[np.searchsorted(times, grid, side="right") - 1] <= max(pause, step)]


def _index(times: Array, like: pd.Index) -> pd.Index:
    """Microseconds as an index of the same kind as ``like``."""
    name = like.name if isinstance(like.name, str) else "time"
    if like.dtype.kind == "f":
        return elapsed(name).index(times, None)
    if like.dtype.kind == "m":
        return pd.TimedeltaIndex(times.view("m8[us]"), name=name)
    return datetime_index(times, name, getattr(like, "tz", None))
