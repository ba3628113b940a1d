"""The time of each row of a table in memory, from its index or from its columns."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import note
from cgad.core.series import Array, StateDict
from cgad.errors import DataError
from cgad.io.columns.names import names_of
from cgad.io.schema import Schema
from cgad.io.time import dates
from cgad.io.time.local import Offsets, offset_changes
from cgad.io.time.parser import NO_TIME, TimeParser, elapsed
from cgad.io.time.search import SAMPLE, find_time_parser, is_time_name


class RowTimes(NamedTuple):
    values: Array | None
    """[rows], microseconds. None if the rows have no times."""
    labels: pd.Index
    """The times as an index if they are in columns, and otherwise the table's own index."""
    columns: Sequence[str] = ()
    """The columns that they were read from."""
    dated: bool = False
    """Whether they are calendar times, and not times since some start."""
    zone: Any = None
    """Their zone. If they have one, ``values`` count in UTC."""
    offsets: Offsets = ()
    order: str | None = None
    """The order of day, month and year, if the dates or the settings decided it."""


def carry_forward(times: Array, before: int = NO_TIME) -> Array:
    """Give a row with no time that of the row before it, or else of the first that has one."""
    if not len(times) or times[times.argmin()] != NO_TIME:
        return times
    if not (known := times != NO_TIME).any() and before == NO_TIME:
        return times
    first = times[known][0] if before == NO_TIME else before
    return np.append(first, times)[np.maximum.accumulate(np.arange(1, len(times) + 1) * known)]


def holds_times(index: pd.Index) -> bool:
    """Whether an index is of times, as the reader makes it: by its type or by its name."""
    return index.dtype.kind in ("Mmf" if index.name else "Mm") or is_time_name(str(index.name))


def frame_time_parser(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> TimeParser | None:
    """The parser for the times among a DataFrame's columns, whose names are unique text."""
    if config.time is None and set(schema.names).issuperset(names_of(frame)):
        return None
    sample = {
        name: frame[name].iloc[:SAMPLE].tolist()
        for name, dtype in zip(frame.columns, frame.dtypes, strict=True)
        if dtype.kind not in "biuf" or name == config.time or is_time_name(name)
    }
    parser = find_time_parser(sample, config, schema)
    if parser and parser.kind == "elapsed" and config.time is None:
        # The sample left columns out, so search again with the true first column in front.
        return find_time_parser({frame.columns[0]: []} | sample, config, schema)
    return parser


def row_times(
    frame: pd.DataFrame, config: DataConfig, schema: Schema, memory: StateDict
) -> RowTimes:
    """``memory`` lasts from chunk to chunk, so that a stream searches for its time column once."""
    index = frame.index
    if isinstance(index, pd.MultiIndex):
        levels = (index.get_level_values(level) for level in range(index.nlevels))
        index = next((level for level in levels if level.dtype.kind == "M"), index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if (dated := isinstance(index, pd.DatetimeIndex)) or isinstance(index, pd.TimedeltaIndex):
        array = index.array
        times = (array if array.unit == "us" else array.as_unit("us")).asi8
        return _from_index(times, frame.index, memory, dated, array.tz if dated else None)
    named = isinstance(index.name, str) and (index.name == config.time or is_time_name(index.name))
    if named and index.dtype.kind in "iuf":
        times = elapsed(index.name).count(index.to_numpy(float, na_value=np.nan))
        return _from_index(times, frame.index, memory, False, None)
    in_text = len(index) and index.dtype.kind == "O" and dates.split(str(index[0]))
    table = pd.DataFrame({config.time or "time": index}) if in_text else frame
    if not len(index) or not (parser := _remembered(table, config, schema, memory)):
        return RowTimes(None, frame.index)
    if len(table) == 1:
        stamps = parser.read_one([table[name].iloc[0] for name in parser.columns])
    else:
        stamps = parser.read(table)
    order = _date_order(stamps.dates, len(table) > len(stamps.dates), config, schema, memory)
    times = carry_forward(stamps.resolve(memory["order"]), memory.get("time", NO_TIME))
    if times[0] == NO_TIME:
        return RowTimes(None, frame.index)
    dtype, zoned = table[parser.columns[0]].dtype, True in stamps.zones
    zone = parser.zone(getattr(dtype, "tz", "UTC" if zoned else None), config.timezone)
    offsets = offset_changes(times, parser.offsets(table)) if zoned and dtype.kind != "M" else ()
    labels, columns = (frame.index, ()) if in_text else (parser.index(times, zone), parser.columns)
    return RowTimes(times, labels, columns, parser.kind != "elapsed", zone, offsets, order)


def _from_index(
    times: Array, index: pd.Index, memory: StateDict, dated: bool, zone: Any
) -> RowTimes:
    times = carry_forward(times, memory.get("time", NO_TIME))
    if not len(times) or times[0] == NO_TIME:
        return RowTimes(None, index)
    return RowTimes(times, index, (), dated, zone)


def _date_order(
    days: Collection[str], timed: bool, config: DataConfig, schema: Schema, memory: StateDict
) -> str | None:
    """Put the order in ``memory``, and give it unless it is a guess, where a file is refused."""
    before = memory.get("order") or schema.order
    try:
        memory["order"] = dates.infer_order(days, timed, config.dayfirst, before, True) or before
    except DataError as error:
        memory["order"] = dates.infer_order(days, timed, config.dayfirst, before, False) or before
        note(f"{error} Until then, the dates are read day first.")
        return None
    order: str | None = memory["order"]
    return order


def _remembered(
    frame: pd.DataFrame, config: DataConfig, schema: Schema, memory: StateDict
) -> TimeParser | None:
    stored = memory.get("clock")
    if stored and all(name in frame.columns for name in stored["columns"]):
        return TimeParser(**stored)
    parser = frame_time_parser(frame, config, schema)
    memory["clock"] = parser and parser.state_dict()
    return parser
