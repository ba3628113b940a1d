"""Finding a table's time column, by its name and its first cells."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cgad.config.data import DataConfig
from cgad.io.columns import cells
from cgad.io.columns.cells import Style
from cgad.io.columns.convert import text_array
from cgad.io.columns.names import find, words
from cgad.io.columns.statistics import ColumnStatistics
from cgad.io.schema import Schema
from cgad.io.time import dates
from cgad.io.time.parser import TimeParser, elapsed

SAMPLE = 200
SERIAL = "serial"
"""The ``time_format`` of a spreadsheet's count of days."""
_TIME_NAME = re.compile(
    r"(unix|epoch|utc|local|elapsed|event|sample)?"
    r"(time|timestamp|datetime|date|ts|epoch|zeit|zeitstempel|datum|temps|fecha|时间)"
    r"(s|sec|seconds|ms|us|ns|utc|local|unix|epoch)?"
)
_BARE_TIME = re.compile(r"\s*\d{1,2}:\d\d(:\d\d)?([.,]\d+)?( ?[A-Za-z.]{1,4})?([ +-]+[\d:]+)?\s*")
_TIME_OF_DAY = re.compile(rf"{_BARE_TIME.pattern}|[012]?\d\.[0-5]\d\.[0-5]\d")


@lru_cache(maxsize=1024)
def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(words(name)))


def looks_like_time(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    return dates.split(cell) is not None or bool(_BARE_TIME.fullmatch(cell))


def find_time_parser(
    sample: Mapping[str, Sequence[object]], config: DataConfig, schema: Schema
) -> TimeParser | None:
    """The parser of a table, from the first values of its columns. None if it has no times."""
    names = list(sample)
    chosen = find(config.time, names)
    roles = {config.label, config.run, config.value, *config.tags(names)}
    taken = roles.union(config.ignore, config.signals, schema.names)
    free = sorted((name for name in names if name not in taken), key=is_time_name, reverse=True)
    fallbacks: list[TimeParser | None] = []
    for name in free if chosen is None else [names[chosen]]:
        named = chosen is not None or is_time_name(name)
        column = _filled(sample[name][: SAMPLE if named or name == names[0] else 20])
        by_format = TimeParser([name], "date", format=config.time_format)
        if config.time_format == SERIAL and named:
            return TimeParser([name], "serial", dates.DAY)
        if config.time_format and _mostly(column, by_format.formatted):
            return by_format
        if _mostly(column, dates.split) and (named or not column[0].isdigit()):
            return _with_time_of_day(name, sample, free)
        if _mostly(column, _BARE_TIME.fullmatch):
            days = (other for other in free if holds_dates(sample[other]))
            day = next(days, None)
            if day and (both := _with_time_of_day(day, sample, [name])).columns[1:]:
                return both
            fallbacks.append(TimeParser([name], "text"))
        elif named and column:
            mark = "." if schema.legacy else _decimal_mark(name, sample, config, schema)
            counted = _counting(name, column, chosen is not None or name == names[0], mark)
            fallbacks.append(counted and replace(counted, decimal=mark))
        elif name == names[0] and name in ("t", "0", "Unnamed: 0") and len(column) >= 5:
            counted = _counting(name, column, False)
            rising = all(a < b for a, b in pairwise(column))
            fallbacks.append(counted if counted and counted.kind == "epoch" and rising else None)
    return next((parser for parser in fallbacks if parser), None)


def holds_dates(values: Sequence[object]) -> bool:
    column = _filled(values[:20])
    return _mostly(column, dates.split) and not column[0].isdigit()


def may_be_serial(parser: TimeParser, values: Sequence[object]) -> bool:
    """Whether what is read as elapsed time could as well be a spreadsheet's days."""
    if parser.kind != "elapsed":
        return False
    counts = [cells.number(text, Style()) for text in _filled(values)]
    return bool(counts) and all(count is not None and _is_serial(count) for count in counts)


def _is_serial(count: float) -> bool:
    return 32_000 < count < 73_000  # From 1987 to 2099.


def _filled(values: Sequence[object]) -> list[str]:
    spelled = (cells.text_of(value).strip() for value in values[:SAMPLE])
    return [text for text in spelled if text and text.lower() not in cells.GAPS]


def _mostly(column: Sequence[str], test: Callable[[str], object]) -> bool:
    if not any(map(test, column[:5])):
        return False
    return sum(1 for text in column if test(text)) >= 0.6 * len(column)


def _with_time_of_day(
    name: str, sample: Mapping[str, Sequence[object]], others: Sequence[str]
) -> TimeParser:
    """The parser of a column of dates, with the time of day from another column if it has none."""
    if not any(parts and parts[1] for parts in map(dates.split, _filled(sample[name]))):
        for other in others:
            times = _filled(sample[other][:20])
            if other != name and _mostly(times, _TIME_OF_DAY.fullmatch):
                # Spreadsheets cut "18:00:01.0" to "00:01.0", which no longer gives the hour.
                cut = re.fullmatch(r"\d+:\d\d[.,]\d+", times[0])
                return TimeParser([name, other], "text" if cut else "date")
    return TimeParser([name], "date")


def _decimal_mark(
    name: str, sample: Mapping[str, Sequence[object]], config: DataConfig, schema: Schema
) -> str:
    """What decides a time such as ``1,250``: the setting, its column, the others, or training."""
    if not any("," in text for text in _filled(sample[name])):
        return "."
    proven = {}
    for other in (name, *list(sample)[:20]):
        found = ColumnStatistics()
        found.add(text_array(sample[other][:SAMPLE]))
        proven[other] = found.proven
    trained = {style.decimal for style in schema.styles.values()}
    sources: list[set[str]] = [proven[name], set().union(*proven.values()), trained]
    return config.decimal or next((min(marks) for marks in sources if len(marks) == 1), ".")


def _counting(name: str, column: Sequence[str], likely: bool, mark: str = ".") -> TimeParser | None:
    """The parser of a column that is named like a time and holds no dates."""
    values = np.array([cells.number(text, Style(mark)) for text in column], float)
    values = values[np.isfinite(values)]
    if len(values) < 0.6 * len(column):
        return TimeParser([name], "text")
    usual = float(np.median(values))
    for unit in (1e6, 1e3, 1, 1e-3):
        if 6.3e14 < usual * unit < 4.1e15:  # From 1990 to 2100.
            return TimeParser([name], "epoch", unit)
    if re.search("dat|stamp", words(name)) and _is_serial(usual):
        return TimeParser([name], "serial", dates.DAY)
    steps = np.diff(values)
    if not likely and min((steps < 0).sum(), (steps > 0).sum()) > 0.05 * len(steps):
        return None  # A duration that is measured, such as a response time.
    return elapsed(name, usual)
