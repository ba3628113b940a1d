"""Turning a time column into microseconds since 1970."""

import math
import re
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cgad.core.series import Array, StateDict
from cgad.io.columns import cells
from cgad.io.columns.cells import Style
from cgad.io.columns.convert import is_numeric, numbers, texts, trimmed
from cgad.io.time import dates

NO_TIME = np.iinfo(np.int64).min

_MIDNIGHT = re.compile(r"[ T]00:00:00 \b")
"""What a workbook adds to a column of dates that has its times of day beside it."""
_ZONE = (
    r":\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])? ?(?P<zone>[A-Za-z]{0,4}(?: ?[+-][\d:]{1,5})?)(?: ?\[.*)?$"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SERIAL_1970 = 25_569
_LIMIT = 253_402_300_800 * dates.SECOND  # The end of the year 9999.


@dataclass(frozen=True)
class Stamps:
    """A column of times, short of knowing the order of day and month."""

    times: Array
    """[rows], microseconds: since the row's date if there are ``dates``. ``NO_TIME`` if unread."""
    zones: Set[bool] = frozenset()
    """Whether the times have a zone: both answers if only some do."""
    dates: Sequence[str] = ()
    codes: Array | None = None
    """[rows], positions in ``dates``."""

    def resolve(self, order: str | None) -> Array:
        if self.codes is None:
            return self.times
        days = np.array([dates.day_number(text, order or "dmy") for text in self.dates], float)
        known = ~np.isnan(days)[self.codes] & (self.times != NO_TIME)
        start = np.nan_to_num(days).astype(np.int64)[self.codes] * dates.DAY
        return np.where(known, start + self.times, NO_TIME)


@dataclass(frozen=True)
class TimeParser:
    """Where a table keeps its times, and how it writes them."""

    columns: Sequence[str]
    """One column, or a date and a time of day."""
    kind: Literal["date", "epoch", "serial", "elapsed", "text"]
    """``serial`` counts days as spreadsheets do; ``text`` labels rows but cannot order them."""
    unit: float = dates.SECOND
    """For numbers, the microseconds in one."""
    format: str | None = None
    decimal: str = "."
    """For numbers, the mark that decides ``1,250``."""

    def state_dict(self) -> StateDict:
        return asdict(self)

    def read(self, table: Mapping[str, pd.Series] | pd.DataFrame) -> Stamps:
        """The times of many rows."""
        first = table[self.columns[0]]
        if first.dtype.kind == "M" and len(self.columns) == 1:
            index = pd.DatetimeIndex(first)
            return Stamps(index.as_unit("us").asi8, {index.tz is not None})
        if self.kind == "text":
            return Stamps(np.full(len(first), NO_TIME))
        if self.kind != "date":
            if is_numeric(first):
                return Stamps(self.count(first.to_numpy(float, na_value=np.nan)))
            return Stamps(self.count(numbers(texts(first), Style(self.decimal))[0]))
        column = self.text(table)
        if self.format:
            return Stamps(*_each(column, self.formatted))
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                pc.cast(column[:16], pa.timestamp("us", zone))
                parsed = pc.cast(column, pa.timestamp("us", zone)).cast(pa.int64())
                return Stamps(pc.fill_null(parsed, NO_TIME).to_numpy(), {zone is not None})
        day, time = pc.extract_regex(column, dates.STAMP).flatten()
        times, zones = _each(time, dates.time_of_day)
        days = pc.fill_null(day, "1970-01-01").dictionary_encode()
        return Stamps(times, zones, days.dictionary.to_pylist(), days.indices.to_numpy())

    def read_one(self, row: Sequence[object]) -> Stamps:
        """``read`` for the time cells of one row, at a fraction of the cost."""
        text = " ".join(cells.text_of(cell).strip() for cell in row)
        if self.kind == "text":
            return Stamps(np.array([NO_TIME]))
        if self.kind != "date":
            return Stamps(self.count(np.array([cells.number(text, Style(self.decimal))], float)))
        if len(row) == 2:
            text = _MIDNIGHT.sub(" ", text, count=1)
        if self.format:
            time, zoned = self.formatted(text) or (NO_TIME, False)
            return Stamps(np.array([time]), {zoned})
        day, time, zoned = dates.split(text) or ("1970-01-01", NO_TIME, False)
        return Stamps(np.array([time]), {zoned}, [day], np.zeros(1, int))

    def offsets(self, table: Mapping[str, pd.Series] | pd.DataFrame) -> Array:
        """[rows], the microseconds by which each written time is ahead of UTC; else ``NO_TIME``."""
        return np.asarray(_each(pc.extract_regex(self.text(table), _ZONE).flatten()[0], _offset)[0])

    def text(self, table: Mapping[str, pd.Series] | pd.DataFrame) -> pa.Array:
        """The time cells as they are written, joined if there are two."""
        parts = [trimmed(texts(table[name])) for name in self.columns]
        if len(parts) == 1:
            return parts[0]
        joined = pc.binary_join_element_wise(*parts, " ")
        return pc.replace_substring_regex(joined, _MIDNIGHT.pattern, " ", max_replacements=1)

    def zone(self, zoned: Any, timezone: str | None) -> Any:
        """The zone in which to show the times, given the one that they have, if any."""
        return (timezone or zoned) if zoned or self.kind == "epoch" else None

    def index(self, times: Array, zone: Any) -> pd.Index:
        """Times as the index of a table."""
        name = self.columns[0]
        if self.kind == "elapsed":
            return pd.Index(times / self.unit, name=name)
        return datetime_index(times, name, zone)

    def count(self, values: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind == "serial":  # A fraction of a day is good to a millisecond at best.
                times = np.round((values - _SERIAL_1970) * self.unit, -3)
            else:
                times = np.round(values * self.unit)
            fits = (times < _LIMIT) & (times > -_LIMIT / 5)
            return np.where(fits, times.astype(np.int64), NO_TIME)

    def formatted(self, text: str) -> tuple[int, bool] | None:
        try:
            time = datetime.strptime(text, self.format or "")
        except (ValueError, re.error):
            return None
        since = time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH
        return since // timedelta(microseconds=1), time.tzinfo is not None


def _offset(zone: str) -> tuple[int, bool] | None:
    """A stamp in UTC says nothing of local time, so only other zones count."""
    found = None if zone.lower() in ("", "z", "utc") else dates.time_of_day("00:00 " + zone)
    return (-found[0], True) if found and found[1] else None


def datetime_index(times: Array, name: str, zone: Any) -> pd.DatetimeIndex:
    """Microseconds since 1970 as an index. With a ``zone`` they count in UTC."""
    index = pd.DatetimeIndex(times.view("M8[us]"), name=name)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def _each(
    column: pa.Array, parse: Callable[[str], tuple[int, bool] | None]
) -> tuple[Array, set[bool]]:
    coded = column.dictionary_encode(null_encoding="encode")
    read = [None if text is None else parse(text) for text in coded.dictionary.to_pylist()]
    times = np.array([found[0] if found else NO_TIME for found in read], dtype=np.int64)
    return times[coded.indices.to_numpy()], {found[1] for found in read if found}


def elapsed(name: str, usual: float = 0.0) -> TimeParser:
    """The parser of a column that counts from some start: in seconds, unless its name says."""
    units = {"ms": 1e3, "us": 1, "ns": 1e-3, "min": 6e7, "h": 3.6e9}
    suffix = re.search(r"[\W_](ms|us|ns|min|h)\W*$", name.lower())
    unit = units[suffix[1]] if suffix else 1e6
    return TimeParser([name], "elapsed", unit if math.fabs(usual) * unit < _LIMIT / 10 else 1e-3)
