"""Rows that arrive one line at a time, as CSV or JSON."""

import re
from collections.abc import Sequence
from dataclasses import replace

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
from cgad.io.formats.json_lines import flatten, parse_json
from cgad.io.formats.separators import (
    SEPARATORS,
    declared_separator,
    find_separator,
    kind_of,
    split_lines,
)
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.time import dates
from cgad.io.time.local import Offsets, offset_changes
from cgad.io.time.parser import NO_TIME, TimeParser
from cgad.io.time.search import find_time_parser, is_time_name

_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")


class LineParser:
    """Turns each line into a table of one row, read as the same line in a file would be.

    ``names`` are the model's signals. ``state`` holds the header and the formats inferred so far;
    assign a saved one to go on from it.
    """

    def __init__(
        self, config: DataConfig, names: Sequence[str], schema: Schema = NO_SCHEMA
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
        self._labels = pd.Index([])
        self.state: StateDict = {}
        self.offsets: Offsets = ()
        """The offset from UTC that the last line's time was written with."""

    def parse(self, line: bytes) -> pd.DataFrame | None:
        """The row on a line; None for a header or an empty line; DataError for a bad one."""
        text = self._decode(line)
        if text.lstrip().startswith("{"):
            record = flatten(parse_json(text))
            return self._row(list(record), list(record.values()), sparse=True)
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
        measures = len(self._text) < len(self._names)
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
            found = len(self._folded.intersection(map(fold, names)))
            numerals = all(name.isdigit() for name in names if fold(name) in self._folded)
            if found > best and (not numerals or found == len(self._names) > 1):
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

    def _go_without_header(self, text: str) -> list[str]:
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
            raise DataError(
                f"Expected a header that names the signals: {listing(self._names)}. "
                "A stream takes a column per signal, not long format."
            )
        self.state |= {"header": header, "separator": separator}
        return row

    def _row(self, columns: list[str], row: Sequence[object], sparse: bool) -> pd.DataFrame:
        if columns != self._columns:
            self._locate(columns, sparse)
        given = {name: None if at is None else row[at] for name, at in self._positions.items()}
        styles = self._styles(given)
        values = [self._value(name, cell, styles) for name, cell in given.items()]
        measured = [value for name, value in zip(given, values, strict=True) if name in styles]
        if len(measured) > 1 and all(isinstance(value, str) for value in measured):
            raise DataError("No signal on the line is a number.")
        index = self._index(columns, row)
        numeric = all(isinstance(value, float) for value in values)
        block = np.array([values], dtype=float if numeric else object)
        return pd.DataFrame(block, index, self._labels, dtype=block.dtype, copy=False)

    def _locate(self, columns: list[str], sparse: bool) -> None:
        found = dict(zip(self._names, match(self._names, columns), strict=True))
        if all(at is None for at in found.values()):
            raise DataError(f"The line names none of the signals: {listing(self._names)}.")
        if sparse and (missing := listing(name for name, at in found.items() if at is None)):
            self._note_once("missing", f"Signals that a line lacks count as gaps: {missing}.")
        used = set_aside(columns, self._config)
        used.update(columns[at] for at in found.values() if at is not None)
        if extra := listing(name for name in columns if not (name in used or is_time_name(name))):
            self._note_once("extra", f"Columns that are not signals of the model: {extra}.")
        if step := self._config.resample:
            self._note_once("resample", f"Lines are not resampled: send a row every {step}.")
        positions = {name: at for name, at in found.items() if sparse or at is not None}
        if self._config.run and (at := find(self._config.run, columns)) is not None:
            positions[self._config.run] = at
        self._columns, self._positions = columns, positions
        self._labels = pd.Index(list(positions), dtype=object)

    def _note_once(self, key: str, message: str) -> None:
        if key not in self.state.setdefault("told", []):
            self.state["told"].append(key)
            note(message)

    def _styles(self, given: dict[str, object]) -> dict[str, Style]:
        """The style of each column of numbers.

        The first line that proves a mark decides it, and so does the first cell with a unit for a
        signal that had none in training.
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
        if first and plain.converts:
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
        number = cells.number(text, styles[name])
        return text if number is None else number

    def _index(self, columns: list[str], row: Sequence[object]) -> pd.Index:
        state = self.state
        record = dict(zip(columns, row, strict=False))
        if not state.get("clock"):
            sample = {name: [cell] for name, cell in record.items()}
            found = find_time_parser(sample, self._config, self._schema)
            if found and found.kind != "text":
                state["clock"] = found.state_dict()
        position = state.get("rows", 0)
        if not state.get("clock"):
            state["rows"] = position + 1
            return pd.RangeIndex(position, position + 1)
        parser = TimeParser(**state["clock"])
        written = [record.get(name) for name in parser.columns]
        stamps = parser.read_one(written)
        if stamps.dates and stamps.dates[0] != state.get("date"):
            order, dayfirst = state.get("order") or self._schema.order, self._config.dayfirst
            state["order"] = dates.infer_order(stamps.dates, False, dayfirst, order, True) or order
            state["date"] = stamps.dates[0]
        time = int(stamps.resolve(state.get("order"))[0])
        if time != NO_TIME:
            state["time"], state["zoned"] = time, True in stamps.zones
        elif "time" in state:
            self._note_once(
                "time",
                f"Rows whose time cannot be read, such as {listing(written)}, get the time of "
                "the row before.",
            )
        else:
            raise DataError(f"The time {listing(written)} cannot be read. Set data.time_format.")
        state["rows"] = position + 1
        times, self.offsets = np.array([state["time"]]), ()
        if state["zoned"]:
            cells_of = {name: pd.Series([record.get(name)]) for name in parser.columns}
            self.offsets = offset_changes(times, parser.offsets(cells_of))
        zone = parser.zone("UTC" if state["zoned"] else None, self._config.timezone)
        return parser.index(times, zone)
