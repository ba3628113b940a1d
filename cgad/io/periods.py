"""The file of periods that a user marks as faulty, as maintenance or as normal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.columns.names import match
from cgad.io.reader import load_table
from cgad.io.schema import Schema
from cgad.io.table import Table
from cgad.io.time import dates

COLUMNS = ("start", "end", "kind")
KINDS = ("fault", "maintenance", "normal")


class Period(NamedTuple):
    kind: str
    axis: str
    """``row`` counts rows from 0; ``local`` and ``utc`` count microseconds since 1970."""
    start: int
    end: int
    """Excluded."""
    text: str
    """As the user wrote it."""


def read_periods(config: DataConfig, schema: Schema) -> list[Period]:
    """The periods in ``config.periods``. ``schema`` has the order of dates in the data."""
    if config.periods is None:
        return []
    # As signals, start and end are not taken for the time of their line.
    spellings = [case(name) for name in COLUMNS for case in (str.lower, str.title, str.upper)]
    reading = DataConfig(signals=tuple(spellings), encoding=config.encoding)
    frame = load_table(config.periods, reading, Schema(COLUMNS, COLUMNS)).frame
    positions = match(COLUMNS, frame.columns.tolist())
    if None in positions:
        raise DataError(
            f"The periods in {config.periods} need the columns start, end and kind; "
            f"there are {listing(frame.columns)}."
        )
    lines = [[cells.text_of(cell) for cell in row] for row in frame.iloc[:, positions].to_numpy()]
    days = {found[0] for line in lines for cell in line[:2] if (found := dates.split(cell))}
    order = dates.infer_order(sorted(days), False, config.dayfirst, schema.order, True)
    try:
        return [_period(start, end, kind, order or "dmy") for start, end, kind in lines]
    except DataError as error:
        raise DataError(f"In {config.periods}: {error}") from None


def _period(start: str, end: str, kind: str, order: str) -> Period:
    text = f"{start} to {end}"
    if kind.lower() not in KINDS:
        raise DataError(f"{text!r} has the kind {kind!r}. Write one of {listing(KINDS)}.")
    (axis, first), (other, last) = _bound(start, order, False), _bound(end, order, True)
    if axis != other:
        raise DataError(f"{text!r} mixes rows, local times and zoned times. Write both one way.")
    if last <= first:
        raise DataError(f"{text!r} holds no row. A period ends after it starts.")
    return Period(kind.lower(), axis, first, last, text)


def _bound(text: str, order: str, end: bool) -> tuple[str, int]:
    """A time includes itself and a bare date its whole day, as in ``Detector.explain``."""
    if stamp := dates.split(text):
        day, time, zoned = stamp
        beyond = dates.DAY if text.endswith(day) else 1
        time += (dates.day_number(day, order) or 0) * dates.DAY + beyond * end
        return "utc" if zoned else "local", time
    if text.isascii() and text.isdigit() and len(text) < 10:
        return "row", int(text)
    raise DataError(f"{text!r} is neither a row number nor a time like 2024-03-01 14:30.")


def apply_periods(
    tables: Sequence[Table], periods: Sequence[Period], strict: bool = True
) -> list[Table]:
    """The tables without their faults and maintenance, cut there, and with ``normal`` marked.

    Unless ``strict``, the periods were given for other data, and need not suit these tables.
    """
    if not periods:
        return list(tables)
    if len(tables) > 1 and any(period.axis == "row" for period in periods):
        raise DataError("Periods in row numbers need a single table. With several, give times.")
    used, kept = np.zeros(len(periods), dtype=bool), []
    for table in tables:
        normal, left_out = np.zeros((2, len(table)), dtype=bool)
        for at, period in enumerate(periods):
            inside = _rows_in(table, period)
            if inside is None and strict:
                lacks = "time zone" if table.dated else "dates"
                raise DataError(
                    f"The data has no {lacks}, so the period {period.text!r} cannot be placed. "
                    "Write it as the data's times are written, or in row numbers."
                )
            inside = np.zeros(len(table), dtype=bool) if inside is None else inside
            used[at] |= inside.any()
            (normal if period.kind == "normal" else left_out)[inside] = True
        first = np.append(False, left_out[:-1])
        first[table.starts] = True
        marked = replace(table, normal=normal, numbers=np.arange(len(table)))
        marked = marked.take(np.flatnonzero(~left_out)) if left_out.any() else marked
        kept.append(replace(marked, starts=np.flatnonzero(first[~left_out])))
    if unused := [period.text for period, found in zip(periods, used, strict=True) if not found]:
        (note if strict else inform)(f"No row lies in these periods: {listing(unused)}.")
    inform(f"The periods leave out {sum(map(len, tables)) - sum(map(len, kept)):,} rows.")
    return kept


def _rows_in(table: Table, period: Period) -> Array | None:
    """A mask of the rows, or None if the table has no such axis."""
    position: Array | None = np.arange(len(table))
    if period.axis == "local":
        position = None if table.clock is None else np.round(table.clock * dates.SECOND)
    elif period.axis == "utc":
        position = None if table.zone is None else table.times
    return None if position is None else (position >= period.start) & (position < period.end)
