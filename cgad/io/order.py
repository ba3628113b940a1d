"""The times and runs of a table's rows, and putting the rows in time order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import note
from cgad.core.series import Array, StateDict
from cgad.io import cells, dates
from cgad.io.clock import NO_TIME, Clock, elapsed
from cgad.io.clock_search import SAMPLE, find_clock, is_time_name
from cgad.io.names import find
from cgad.io.schema import NO_SCHEMA, Schema

LONG_PAUSE = 20
"""A pause of this many of the usual longest steps is a break in the recording."""

MAX_REPEATS = 4
"""More rows than this with one time are a coarse clock, and none of them is a repeat."""


class Order(NamedTuple):
    """How a table's rows map to the same rows in time order, without repeats."""

    take: Array
    """``frame.iloc[take]`` is in order."""
    back: Array
    """``scores.iloc[back]`` of the ordered table has a row for each row of the given one."""


def carry_forward(times: Array, before: int = NO_TIME) -> Array:
    """Give a row with no time that of the row before it, or else of the first that has one."""
    known = times != NO_TIME
    if known.all() or (before == NO_TIME and not known.any()):
        return times
    first = times[known][0] if before == NO_TIME else before
    return np.append(first, times)[np.maximum.accumulate(np.arange(1, len(times) + 1) * known)]


def frame_clock(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> Clock | None:
    """The clock among a DataFrame's columns, whose names are unique text."""
    sample = {
        name: frame[name].iloc[:SAMPLE].tolist()
        for name, dtype in zip(frame.columns, frame.dtypes, strict=True)
        if dtype.kind not in "biuf" or name == config.time or is_time_name(name)
    }
    clock = find_clock(sample, config, schema)
    if clock and clock.kind == "elapsed" and config.time is None:
        # The sample left columns out, so judge again with the true first column in front.
        return find_clock({frame.columns[0]: []} | sample, config, schema)
    return clock


def row_times(
    frame: pd.DataFrame, config: DataConfig, schema: Schema, memory: StateDict
) -> Array | None:
    """[rows], microseconds, from the index or a column. ``memory`` lasts from chunk to chunk."""
    index = frame.index
    if not len(frame):
        return None
    if isinstance(index, pd.MultiIndex):
        levels = (index.get_level_values(level) for level in range(index.nlevels))
        index = next((level for level in levels if level.dtype.kind == "M"), index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = (index if index.unit == "us" else index.as_unit("us")).asi8
    elif (
        isinstance(index.name, str)
        and index.dtype.kind in "iuf"
        and (index.name == config.time or is_time_name(index.name))
    ):
        times = elapsed(index.name).count(index.to_numpy(float, na_value=np.nan))
    else:
        if index.dtype.kind == "O" and dates.split(str(index[0])):
            frame = pd.DataFrame({config.time or "time": index})
        if "clock" not in memory:
            found = frame_clock(frame, config, schema)
            memory["clock"] = found and found.state_dict()
        clock = memory["clock"] and Clock(**memory["clock"])
        if not clock or not all(name in frame.columns for name in clock.columns):
            return None
        if len(frame) == 1:
            stamps = clock.read_one([frame[name].iloc[0] for name in clock.columns])
        else:
            stamps = clock.read(frame)
        order = memory.get("order") or schema.order
        timed = len(frame) > len(stamps.dates)
        memory["order"] = (
            dates.settle_order(stamps.dates, timed, config.dayfirst, order, False) or order
        )
        times = stamps.resolve(memory["order"])
    times = carry_forward(times, memory.get("time", NO_TIME))
    return None if times[0] == NO_TIME else times


def run_names(frame: pd.DataFrame, config: DataConfig) -> tuple[Array, list[str]] | None:
    """Each row's position in a list of run names. A row with no run stays in the one before.

    The position is -1 for such rows at the top.
    """
    if config.run is None:
        return None
    position = find(config.run, frame.columns.tolist())
    if position is not None:
        column = frame.iloc[:, position]
    elif config.run in frame.index.names:
        column = frame.index.get_level_values(config.run)
    else:
        return None
    codes, values = pd.factorize(column)
    last_given = np.maximum.accumulate(np.arange(len(codes)) * (codes >= 0))
    return codes[last_given], [cells.text_of(value) for value in values]


def run_codes(frame: pd.DataFrame, config: DataConfig) -> Array:
    """[rows], each row's run, counted from 0."""
    named = run_names(frame, config)
    return np.zeros(len(frame), int) if named is None else np.maximum(named[0], 0)


def time_order(frame: pd.DataFrame, config: DataConfig, schema: Schema = NO_SCHEMA) -> Order | None:
    """Rows run by run and in time order, each repeated row once. None if they already are."""
    if len(frame) < 2:
        return None
    times, runs = row_times(frame, config, schema, {}), run_codes(frame, config)
    take = np.argsort(runs, kind="stable")
    twin = np.arange(len(frame))
    if times is not None and (np.diff(times[take]) <= 0)[np.diff(runs[take]) == 0].any():
        twin = _twins(frame, runs, times)
        take = _sort(take[twin[take] == take], runs, times)
    if len(take) == len(frame) and (np.diff(take) > 0).all():
        return None
    position = np.empty(len(frame), int)
    position[take] = np.arange(len(take))
    return Order(take, position[twin])


def in_time_order(frame: pd.DataFrame, config: DataConfig) -> pd.DataFrame:
    order = time_order(frame, config)
    return frame if order is None else frame.iloc[order.take]


def _twins(frame: pd.DataFrame, runs: Array, times: Array) -> Array:
    """For each row, the first that it repeats: itself, if none.

    Rows repeat if all those of one time are alike.
    """
    twin = np.arange(len(frame))
    keys = pd.DataFrame({"run": runs, "time": times})
    keys = keys[keys.duplicated(keep=False)]
    if len(keys):
        rows = frame.iloc[keys.index]
        rows = rows.astype({name: str for name, dtype in rows.dtypes.items() if dtype.kind == "O"})
        hashes = (
            pd.util.hash_pandas_object(rows, index=False) if rows.shape[1] else runs[keys.index]
        )
        groups = keys.assign(row=keys.index, cells=np.asarray(hashes)).groupby(["run", "time"])
        alike = (groups["cells"].transform("nunique") == 1) & (
            groups["row"].transform("size") <= MAX_REPEATS
        )
        twin[keys.index[alike]] = groups["row"].transform("first")[alike]
    if (twin != np.arange(len(frame))).any():
        note("Some rows repeat an earlier row, time and all. Each counts once.")
    return twin


def _sort(take: Array, runs: Array, times: Array) -> Array:
    def steps(rows: Array) -> Array:
        return np.where(np.diff(runs[rows]) == 0, np.diff(times[rows]), 1)

    inside = np.diff(runs[take]) == 0
    if (steps(take) < 0).sum() > 9 * (steps(take)[inside] > 0).sum():
        note("The rows are newest first. They are taken in time order.")
        take = take[::-1][np.argsort(runs[take[::-1]], kind="stable")]
    key, step = times[take], steps(take)
    nearly_sorted = (step < 0).mean() < 0.1 if len(step) else True
    if nearly_sorted and (folds := _clock_changes(key, step)).any():
        note("The clock goes back an hour at the end of summer time. The rows keep their order.")
        key = key + dates.HOUR * np.append(0, np.cumsum(folds))
        step = step + dates.HOUR * folds
    ordered = np.lexsort((key, runs[take]))
    shared = (np.diff(key[ordered]) == 0) & (np.diff(runs[take][ordered]) == 0)
    if len(shared) > 10 and shared.mean() > 0.3:
        note(
            "Many rows share their time with another. If the table holds several machines or "
            "recordings, name the column that tells them apart in data.run; if it has a row per "
            "time and signal, name the column of signal names in data.tag."
        )
        if nearly_sorted:
            return take
    if (step < 0).any():
        note("The rows are not in time order. They are taken in time order.")
    return take[ordered]


def _clock_changes(times: Array, steps: Array) -> Array:
    """[rows - 1], the steps at which local time starts an hour anew, on a weekend night."""
    folds = (steps <= -dates.HOUR // 2) & (times[1:] // dates.HOUR == times[:-1] // dates.HOUR)
    when = pd.DatetimeIndex(times[1:][folds].view("M8[us]"))
    folds[folds] = (when.day_of_week >= 5) & ((when.hour + 1) % 24 <= 4) & (when.year > 1970)
    return folds
