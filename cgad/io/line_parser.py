"""Rows that arrive one line at a time, as CSV or JSON."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import StateDict
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.columns.cells import Style
from cgad.io.columns.names import check_width, column_names, find, fold, match, set_aside
from cgad.io.columns.statistics import ColumnStatistics, infer_styles
from cgad.io.formats.charset import STRAY_BYTES
from cgad.io.formats.header import header_names
from cgad.io.formats.json_lines import as_unicode, flatten, parse_json
from cgad.io.formats.separators import (
    SEPARATORS,
    declared_separator,
    find_separator,
    kind_of,
    split_lines,
)
from cgad.io.long_lines import LongLayout, is_long_header
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.time import dates
from cgad.io.time.local import Offsets, offset_changes
from cgad.io.time.parser import NO_TIME, TimeParser
from cgad.io.time.search import find_time_parser, is_time_name

_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")


class Reading(NamedTuple):
    """What one line says."""

    time: int | None
    """Microseconds. None if the lines have no times."""
    values: dict[str, float | str]
    """By signal: a number, NaN for a gap, or text."""
    partial: bool = False
    """Whether the line is in long format, and so gives only a part of its row."""
    entity: str | None = None


class LineParser:
    """Reads each line as the same line in a file would be read.

    ``names`` are the model's signals. Without any, every column that has no other role is one.
    ``entity`` is a column that says whose line it is. ``state`` holds the header and the formats
    inferred so far; assign a saved one to go on from it.
    """

    def __init__(
        self,
        config: DataConfig,
        names: Sequence[str] = (),
        schema: Schema = NO_SCHEMA,
        entity: str | None = None,
    ) -> None:
        self._config, self._names = config, list(names)
        encoding = config.encoding or "utf-8"
        # A line of UTF-16 is read without its zero bytes, and is then UTF-16 no longer.
        self._encoding = "utf-8" if b"\0" in "a".encode(encoding) else encoding
        self._schema = replace(schema, names=tuple(names))
        self._folded = {fold(name) for name in names}
        self._text = set(schema.states)
        self._columns: list[str] = []
        self._positions: dict[str, int | None] = {}
        self._long: LongLayout | None = None
        self._entity = entity
        self._last_time: tuple[list[object], int] | None = None
        self.state: StateDict = {}
        self.timed = False
        """Whether the last line had a time of its own, and did not get that of the one before."""

    @property
    def clock(self) -> TimeParser | None:
        """Where and how the lines write their times, once one has shown it."""
        return TimeParser(**self.state["clock"]) if self.state.get("clock") else None

    @property
    def offsets(self) -> Offsets:
        """The offset from UTC that the last line's time was written with."""
        if not (self.state.get("zoned") and self._last_time and (clock := self.clock)):
            return ()
        written, time = self._last_time
        given = {name: pd.Series([cell]) for name, cell in zip(clock.columns, written, strict=True)}
        return offset_changes(np.array([time]), clock.offsets(given))

    def frame(self, time: int | None, values: dict[str, float | str]) -> pd.DataFrame:
        """A table of one row, with its time as the file's would be."""
        position = self.state.get("rows", 0)
        self.state["rows"] = position + 1
        index: pd.Index = pd.RangeIndex(position, position + 1)
        if time is not None and (clock := self.clock):
            zone = clock.zone("UTC" if self.state["zoned"] else None, self._config.timezone)
            index = clock.index(np.array([time]), zone)
        numeric = all(isinstance(value, float) for value in values.values())
        block = np.array([list(values.values())], dtype=float if numeric else object)
        labels = pd.Index(list(values), dtype=object)
        return pd.DataFrame(block, index, labels, dtype=block.dtype, copy=False)

    def parse(self, line: bytes) -> pd.DataFrame | None:
        """``read``, as a table of one row."""
        reading = self.read(line)
        return None if reading is None else self.frame(reading.time, reading.values)

    def read(self, line: bytes) -> Reading | None:
        """What is on a line; None for a header or an empty line; DataError for a bad one."""
        text = self._decode(line)
        if text.lstrip().startswith("{"):
            record = flatten(parse_json(text))
            given = [as_unicode(c) if isinstance(c, str) else c for c in record.values()]
            return self._row(list(record), given, sparse=True)
        if not text.strip():
            return None
        if declared := declared_separator(text):
            self.state["separator"] = declared
            return None
        row = self._split(text, self.state.get("separator") or "") if "header" in self.state else []
        if row and not any(cell.strip() for cell in row):
            return None
        has_numbers = any(_PLAIN.match(cell) for cell in row if fold(cell) not in self._folded)
        if not has_numbers and self._take_header(text):
            return None
        if "header" not in self.state:
            row = self._go_without_header(text)
        header = self.state["header"]
        if self.state.pop("below header", False) and self._is_units(row):
            return None
        if len(row) < len(header) or any(cell.strip() for cell in row[len(header) :]):
            raise DataError(f"The line has {len(row)} cells, and the header has {len(header)}.")
        return self._row(header, row, sparse=False)

    def _is_units(self, row: list[str]) -> bool:
        measures = len(self._text) < len(self._names) or not self._names
        return measures and {kind_of(cell) for cell in row} - {"gap"} == {"word"}

    def _decode(self, line: bytes) -> str:
        if b"\0" in line:  # UTF-16, cut at the bytes of a line feed.
            line = line.replace(b"\0", b"").removeprefix(b"\xff\xfe").removeprefix(b"\xfe\xff")
        try:
            text = line.decode(self._encoding, STRAY_BYTES)
        except UnicodeError as error:
            raise DataError(f"The line is not {self._encoding} text.") from error
        return text.strip("\ufeff\r\n")

    def _split(self, text: str, separator: str) -> list[str]:
        return next(split_lines([text], separator))[1]

    def _take_header(self, text: str) -> bool:
        """Adopt a line as the header if, cut at some separator, it names signals."""
        given = self._config.separator or self.state.get("separator")
        best, header, separator = 0, [], ""
        for candidate in dict.fromkeys([given, *SEPARATORS] if given else SEPARATORS):
            row = self._split(text, candidate)
            names = header_names([row])
            if (found := self._named(names, row)) > best:
                best, header, separator = found, names, candidate
        so_far = self._folded.intersection(map(fold, self.state.get("header", ())))
        if not best or best < len(so_far):  # A message that mentions a signal is no new header.
            return False
        check_width(len(header), "The header")
        while not header[-1]:
            header.pop()
        header = column_names(header)
        if header != self.state.get("header"):
            self.state.pop("clock", None)
            inform(f"Reading {len(header)} columns between {SEPARATORS.get(separator, separator)}.")
        self.state |= {"header": header, "separator": separator, "below header": True}
        return True

    def _named(self, names: list[str], row: list[str]) -> int:
        """How many of these would be the names of columns that matter; 0 if it is no header."""
        timed = any(map(is_time_name, names)) or find(self._config.time, names) is not None
        worded = {kind_of(cell) for cell in row} - {"gap"} == {"word"}
        if not self._names:
            first = self.state.get("header", names)[0]
            return len(names) * (worded and len(names) > 1 and (timed or names[0] == first))
        if timed and worded and is_long_header(names, self._config, self._schema):
            return len(names)
        known = [name for name in names if fold(name) in self._folded]
        found = len(set(map(fold, known)))
        numerals = all(name.isdigit() for name in known)
        return found * (not numerals or found == len(self._names) > 1)

    def _go_without_header(self, text: str) -> list[str]:
        if not self._names:
            raise DataError("Expected a header that names the time and the signals.")
        separator = self._config.separator or self.state.get("separator") or find_separator([text])
        row = self._split(text, separator)
        kinds = [kind_of(cell) for cell in row]
        numbered = [str(at) for at in range(len(row))]
        if set(numbered).issuperset(self._names) and "number" in kinds:
            header = numbered
        elif len(row) == len(self._names) + (kinds[0] == "time") and "number" in kinds:
            header = ["time"] * (kinds[0] == "time") + self._names
            note("There is no header, so the columns are taken in the order of training.")
        else:
            raise DataError(f"Expected a header that names the signals: {listing(self._names)}.")
        self.state |= {"header": header, "separator": separator}
        return row

    def _row(self, columns: list[str], row: Sequence[object], sparse: bool) -> Reading:
        if columns != self._columns:
            self._locate(columns, row, sparse)
        given = {name: None if at is None else row[at] for name, at in self._positions.items()}
        if self._long:
            given |= self._long.cells(row)
        styles = self._styles(given)
        values = {name: self._value(name, cell, styles) for name, cell in given.items()}
        measured = [values[name] for name in styles]
        if self._names and len(measured) > 1 and all(isinstance(value, str) for value in measured):
            raise DataError("No signal on the line is a number.")
        entity = None
        if (at := find(self._entity, columns)) is not None:
            entity = cells.text_of(row[at]).strip()
        return Reading(self._time(columns, row), values, self._long is not None, entity)

    def _locate(self, columns: list[str], row: Sequence[object], sparse: bool) -> None:
        aside = set_aside(columns, self._config)
        if (at := find(self._entity, columns)) is not None:
            aside.add(columns[at])
        if not self._names and (clock := self._find_clock(columns, row)):
            aside.update(clock.columns)
        self._long = LongLayout.find(columns, row, aside, self._config, self._schema)
        if self._long:
            positions: dict[str, int | None] = {}
        elif self._names:
            positions = self._positions_of_signals(columns, aside, sparse)
        else:
            positions = {name: at for at, name in enumerate(columns) if name not in aside}
        if self._names and self._config.run and (at := find(self._config.run, columns)) is not None:
            positions[self._config.run] = at
        self._columns, self._positions = columns, positions

    def _positions_of_signals(
        self, columns: list[str], aside: set[str], sparse: bool
    ) -> dict[str, int | None]:
        found = dict(zip(self._names, match(self._names, columns), strict=True))
        if all(at is None for at in found.values()):
            raise DataError(f"The line names none of the signals: {listing(self._names)}.")
        if sparse and (missing := listing(name for name, at in found.items() if at is None)):
            self._note_once("missing", f"Signals that a line lacks count as gaps: {missing}.")
        used = aside.union(columns[at] for at in found.values() if at is not None)
        if extra := listing(name for name in columns if not (name in used or is_time_name(name))):
            self._note_once("extra", f"Columns that are not signals of the model: {extra}.")
        return {name: at for name, at in found.items() if sparse or at is not None}

    def _note_once(self, key: str, message: str) -> None:
        if key not in self.state.setdefault("told", []):
            self.state["told"].append(key)
            note(message)

    def _styles(self, given: dict[str, object]) -> dict[str, Style]:
        """The style of each column of numbers.

        The first line that proves a mark decides it, and so does the first cell with a unit for a
        signal that had none in training. Without a model, a cell with a unit stays text, for the
        model to convert.
        """
        adopted = dict(self.state.get("units", ()))
        known = self._schema.with_units(adopted).styles if adopted else self._schema.styles
        names = [name for name in given if name not in self._text and name != self._config.run]
        decimal = self._config.decimal or self.state.get("decimal")
        statistics, plain = {}, self._schema.plain
        for name in names:
            if isinstance(cell := given[name], str):
                settled = plain.converts and (name in adopted or known.get(name, plain).unit)
                marked = not decimal and ("." in cell or "," in cell)
                if marked or (plain.converts and not (settled or _PLAIN.fullmatch(cell))):
                    statistics[name] = ColumnStatistics()
                    statistics[name].add_cell(cells.quantity(cell)[0] if settled else cell)
        inferred = infer_styles(statistics, decimal, known, signals=names, converts=plain.converts)
        if len(proven := {mark for found in statistics.values() for mark in found.proven}) == 1:
            self.state.setdefault("decimal", min(proven))
        first = [[name, inferred[name].unit] for name in statistics if statistics[name].units]
        if first and plain.converts and self._names:
            self.state["units"] = [*map(list, adopted.items()), *first]
        styles = {name: known.get(name, plain)._replace(decimal=decimal or ".") for name in names}
        return styles | inferred

    def _value(self, name: str, cell: object, styles: dict[str, Style]) -> float | str:
        """A number, or text for the preparer to take as a state or to report."""
        if name in styles and isinstance(cell, float):
            return cell
        text = cells.text_of(cell).strip()
        if name not in styles:
            return text or np.nan
        if styles[name][:2] == (".", "") and _PLAIN.fullmatch(text):
            return float(text)
        if styles[name].factor("") != 1 and _PLAIN.fullmatch(text):
            unit = styles[name].unit
            self._note_once(f"ones {name}", f"A bare number in {name!r} is in ones, not in {unit}.")
        if not self._names and cells.quantity(text)[1]:
            return text
        number = cells.number(text, styles[name])
        return text if number is None else number

    def _find_clock(self, columns: list[str], row: Sequence[object]) -> TimeParser | None:
        if not self.state.get("clock"):
            sample = {name: [cell] for name, cell in zip(columns, row, strict=False)}
            found = find_time_parser(sample, self._config, self._schema)
            if found and found.kind != "text":
                self.state["clock"] = found.state_dict()
        return self.clock

    def _time(self, columns: list[str], row: Sequence[object]) -> int | None:
        if (clock := self._find_clock(columns, row)) is None:
            return None
        state, record = self.state, dict(zip(columns, row, strict=False))
        written = [record.get(name) for name in clock.columns]
        if self._last_time and self._last_time[0] == written and "time" in state:
            return self._last_time[1]
        stamps = clock.read_one(written)
        if stamps.dates and stamps.dates[0] != state.get("date"):
            order, dayfirst = state.get("order") or self._schema.order, self._config.dayfirst
            state["order"] = dates.infer_order(stamps.dates, False, dayfirst, order, True) or order
            state["date"] = stamps.dates[0]
        time = int(stamps.resolve(state.get("order"))[0])
        self.timed = time != NO_TIME
        if self.timed:
            state["time"], state["zoned"] = time, True in stamps.zones
        elif "time" in state:
            self._note_once(
                "time",
                f"Rows whose time cannot be read, such as {listing(written)}, get the time of "
                "the row before.",
            )
        else:
            raise DataError(f"The time {listing(written)} cannot be read. Set data.time_format.")
        self._last_time = written, state["time"]
        return int(state["time"])
