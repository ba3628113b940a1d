"""Finding a table's time column, and turning it into microseconds since 1970."""

import math
import re
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cgad.config.data import DataConfig
from cgad.io import cells, dates
from cgad.io.cells import Style
from cgad.io.columns import is_numeric, numbers, texts, trimmed
from cgad.io.habits import Habits
from cgad.io.names import find, words
from cgad.series import Array, Tree

NO_TIME = np.iinfo(np.int64).min
SAMPLE = 200

_TIME_NAME = re.compile(
    r"(unix|epoch|utc|local|elapsed|event|sample)?"
    r"(time|timestamp|datetime|date|ts|epoch|zeit|zeitstempel|datum|temps|fecha|时间)"
    r"(s|sec|seconds|ms|us|ns|utc|local|unix|epoch)?"
)
_BARE_CLOCK = re.compile(r"\s*\d{1,2}:\d\d(:\d\d)?([.,]\d+)?( ?[A-Za-z.]{1,4})?([ +-]+[\d:]+)?\s*")
_TIME_OF_DAY = re.compile(rf"{_BARE_CLOCK.pattern}|[012]?\d\.[0-5]\d\.[0-5]\d")
_MIDNIGHT = re.compile(r"[ T]00:00:00 \b")
"""What a workbook adds to a column of dates that has its times of day beside it."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SERIAL_1970 = 25_569
_LIMIT = 253_402_300_800 * dates.SECOND  # The end of the year 9999.


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(words(name)))


def looks_like_time(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    return dates.split(cell) is not None or bool(_BARE_CLOCK.fullmatch(cell))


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
class Clock:
    """Where a table keeps its times, and how it writes them."""

    columns: Sequence[str]
    """One column, or a date and a time of day."""
    kind: Literal["date", "epoch", "serial", "elapsed", "text"]
    """``serial`` counts days as spreadsheets do; ``text`` labels rows but cannot order them."""
    unit: float = dates.SECOND
    """For numbers, the microseconds in one."""
    format: str | None = None

    def dump(self) -> Tree:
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
            return Stamps(self.count(numbers(texts(first), Style())[0]))
        column = self.text(table)
        if self.format:
            return Stamps(*_each(column, self.formatted))
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                pc.cast(column[:16], pa.timestamp("us", zone))
                parsed = pc.cast(column, pa.timestamp("us", zone)).cast(pa.int64())
                return Stamps(pc.fill_null(parsed, NO_TIME).to_numpy(), {zone is not None})
        day, clock = pc.extract_regex(column, dates.STAMP).flatten()
        times, zones = _each(clock, dates.time_of_day)
        days = pc.fill_null(day, "1970-01-01").dictionary_encode()
        return Stamps(times, zones, days.dictionary.to_pylist(), days.indices.to_numpy())

    def read_one(self, row: Sequence[object]) -> Stamps:
        """``read`` for the time cells of one row, at a fraction of the cost."""
        text = " ".join(cells.text_of(cell).strip() for cell in row)
        if self.kind == "text":
            return Stamps(np.array([NO_TIME]))
        if self.kind != "date":
            return Stamps(self.count(np.array([cells.number(text, Style())], float)))
        if len(row) == 2:
            text = _MIDNIGHT.sub(" ", text, count=1)
        if self.format:
            time, zoned = self.formatted(text) or (NO_TIME, False)
            return Stamps(np.array([time]), {zoned})
        day, time, zoned = dates.split(text) or ("1970-01-01", NO_TIME, False)
        return Stamps(np.array([time]), {zoned}, [day], np.zeros(1, int))

    def text(self, table: Mapping[str, pd.Series] | pd.DataFrame) -> pa.Array:
        """The time cells as they are written, joined if there are two."""
        parts = [trimmed(texts(table[name])) for name in self.columns]
        if len(parts) == 1:
            return parts[0]
        joined = pc.binary_join_element_wise(*parts, " ")
        return pc.replace_substring_regex(joined, _MIDNIGHT.pattern, " ", max_replacements=1)

    def index(self, times: Array, zone: Any) -> pd.Index:
        """Times as the index of a table."""
        name = self.columns[0]
        if self.kind == "elapsed":
            return pd.Index(times / self.unit, name=name)
        index = pd.DatetimeIndex(times.view("M8[us]"), name=name)
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)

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


def _each(
    column: pa.Array, parse: Callable[[str], tuple[int, bool] | None]
) -> tuple[Array, set[bool]]:
    coded = column.dictionary_encode(null_encoding="encode")
    read = [None if text is None else parse(text) for text in coded.dictionary.to_pylist()]
    times = np.array([found[0] if found else NO_TIME for found in read], dtype=np.int64)
    return times[coded.indices.to_numpy()], {found[1] for found in read if found}


def find_clock(
    sample: Mapping[str, Sequence[object]], config: DataConfig, habits: Habits
) -> Clock | None:
    """The clock of a table, from the first values of its columns. None if it has no times."""
    names = list(sample)
    chosen = find(config.time, names)
    roles = {config.label, config.run, config.tag, config.value}
    taken = roles.union(config.ignore, config.signals, habits.names)
    free = sorted((name for name in names if name not in taken), key=is_time_name, reverse=True)
    fallbacks: list[Clock | None] = []
    for name in free if chosen is None else [names[chosen]]:
        named = chosen is not None or is_time_name(name)
        column = _filled(sample[name][: SAMPLE if named or name == names[0] else 20])
        by_format = Clock([name], "date", format=config.time_format)
        if config.time_format and _mostly(column, by_format.formatted):
            return by_format
        if _mostly(column, dates.split) and (named or not column[0].isdigit()):
            return _with_time_of_day(name, sample, free)
        if _mostly(column, _BARE_CLOCK.fullmatch):
            days = (other for other in free if holds_dates(sample[other]))
            if (day := next(days, None)) and (
                both := _with_time_of_day(day, sample, [name])
            ).columns[1:]:
                return both
            fallbacks.append(Clock([name], "text"))
        elif named and column:
            fallbacks.append(_counting(name, column, chosen is not None or name == names[0]))
        elif name == names[0] and name in ("t", "0", "Unnamed: 0") and len(column) >= 5:
            counted = _counting(name, column, False)
            rising = all(a < b for a, b in pairwise(column))
            fallbacks.append(counted if counted and counted.kind == "epoch" and rising else None)
    return next((clock for clock in fallbacks if clock), None)


def holds_dates(values: Sequence[object]) -> bool:
    column = _filled(values[:20])
    return _mostly(column, dates.split) and not column[0].isdigit()


def _filled(values: Sequence[object]) -> list[str]:
    spelled = (cells.text_of(value).strip() for value in values[:SAMPLE])
    return [text for text in spelled if text and text.lower() not in cells.GAPS]


def _mostly(column: Sequence[str], test: Callable[[str], object]) -> bool:
    if not any(map(test, column[:5])):
        return False
    return sum(1 for text in column if test(text)) >= 0.6 * len(column)


def _with_time_of_day(
    name: str, sample: Mapping[str, Sequence[object]], others: Sequence[str]
) -> Clock:
    """The clock of a column of dates, with the time of day from another column if it has none."""
    if not any(parts and parts[1] for parts in map(dates.split, _filled(sample[name]))):
        for other in others:
            clocks = _filled(sample[other][:20])
            if other != name and _mostly(clocks, _TIME_OF_DAY.fullmatch):
                # Spreadsheets cut "18:00:01.0" to "00:01.0", which no longer gives the hour.
                cut = re.fullmatch(r"\d+:\d\d[.,]\d+", clocks[0])
                return Clock([name, other], "text" if cut else "date")
    return Clock([name], "date")


def _counting(name: str, column: Sequence[str], likely: bool) -> Clock | None:
    """The clock of a column that is named like a time and holds no dates."""
    values = np.array([cells.number(text, Style()) for text in column], float)
    values = values[np.isfinite(values)]
    if len(values) < 0.6 * len(column):
        return Clock([name], "text")
    usual = float(np.median(values))
    for unit in (1e6, 1e3, 1, 1e-3):
        if 6.3e14 < usual * unit < 4.1e15:  # From 1990 to 2100.
            return Clock([name], "epoch", unit)
    if re.search("dat|stamp", words(name)) and 32_000 < usual < 73_000:
        return Clock([name], "serial", dates.DAY)
    steps = np.diff(values)
    if not likely and min((steps < 0).sum(), (steps > 0).sum()) > 0.05 * len(steps):
        return None  # A duration that is measured, such as a response time.
    return elapsed(name, usual)


def elapsed(name: str, usual: float = 0.0) -> Clock:
    """The clock of a column that counts from some start: in seconds, unless its name says."""
    units = {"ms": 1e3, "us": 1, "ns": 1e-3, "min": 6e7, "h": 3.6e9}
    suffix = re.search(r"[\W_](ms|us|ns|min|h)\W*$", name.lower())
    unit = units[suffix[1]] if suffix else 1e6
    return Clock([name], "elapsed", unit if math.fabs(usual) * unit < _LIMIT / 10 else 1e-3)
