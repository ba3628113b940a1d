"""Delimited text as a source."""

import re
from collections.abc import Iterator
from contextlib import suppress
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cgad.config.data import DataConfig
from cgad.errors import DataError
from cgad.io.columns.names import check_width
from cgad.io.formats.charset import find_encoding
from cgad.io.formats.header import TOP_ROWS, find_header
from cgad.io.formats.json_lines import open_json
from cgad.io.formats.separators import (
    SEPARATORS,
    Row,
    declared_separator,
    find_separator,
    kind_of,
    split_lines,
)
from cgad.io.formats.source import Source, data_rows, from_rows, is_sideways, table_of
from cgad.io.formats.textfile import MAX_LINE, opened, read_lines, without_noise
from cgad.io.schema import Schema

BLOCK_CHARACTERS = 4 * 2**20


def open_text(path: Path, config: DataConfig, schema: Schema) -> Source:
    encoding = find_encoding(path, config.encoding, schema)
    with opened(path, encoding) as file:
        lines = _top_lines(file, TOP_ROWS + (config.header_line or 0))
    if re.search(r'(?m)^\s*(\[\s*)?\{\s*["}]', "\n".join(line[:100] for line in lines[:3])):
        return open_json(path, encoding)
    if re.match(r"\s*<(!doctype|\?xml|html|table)|%PDF", "".join(lines[:3]), re.I):
        raise DataError("It is a web page or a document, not a table. Save it as CSV or xlsx.")
    declared = declared_separator(lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    separator = config.separator or declared or find_separator(lines)
    how = [f"{encoding} text separated by {SEPARATORS.get(separator, repr(separator))}"]
    numbered = list(split_lines(lines, separator))
    rows = [row[1:] if row[:1] == ["#"] and separator == " " else row for _, row in numbered]
    if config.transpose:
        with opened(path, encoding) as file:
            height = sum(1 for line in read_lines(file) if line.strip())
        if is_sideways(height, max(map(len, rows), default=0), config, schema):
            check_width(height, "Transposed, the table")
            with opened(path, encoding) as file:
                rows = [row for _, row in split_lines(read_lines(file), separator) if row]
            return from_rows(rows, how, config, schema)
        config = config.model_copy(update={"transpose": False})
    header = find_header(rows, [before + 1 for before, _ in numbered], config, schema)
    skip = numbered[header.start][0] if header.start < len(rows) else len(lines)
    # Many programs end each row with a separator.
    trailing = len(header.names) + 1 in map(len, rows[header.start : header.start + 2])
    parser = _Parser(separator, len(header.names), trailing)

    def blocks() -> Iterator[pa.Table]:
        with opened(path, encoding) as file:
            for _ in islice(read_lines(file), skip):
                pass
            yield from data_rows(parser.blocks(file, skip), header, parser.remarks)

    european = separator == ";" and len(header.names) > 1
    return Source(header.names, blocks, [*how, header.how], False, european, parser.remarks)


def _top_lines(file: IO[str], count: int) -> list[str]:
    lines, size = [], 0
    for line in read_lines(file):
        lines.append(line)
        size += len(line) + 64
        count -= bool(line.strip())
        if count <= 0 or size > MAX_LINE:
            break
    return lines


class _Parser:
    """Cuts text into cells: with Arrow where the rows are even, and one by one where not."""

    def __init__(self, separator: str, width: int, trailing: bool) -> None:
        self.separator, self.width, self.trailing = separator, width, trailing
        self.remarks: dict[str, str] = {}

    def blocks(self, file: IO[str], line: int) -> Iterator[pa.Table]:
        while text := without_noise(file.read(BLOCK_CHARACTERS)):
            text += next(read_lines(file), "")
            if '"' in text and text.count('"') % 2:  # The block ends inside a quoted cell.
                for more in islice(read_lines(file), 100):
                    text += more
                    if more.count('"') % 2:
                        break
            encoded = text.encode(errors="replace")
            ends = int(np.count_nonzero(np.frombuffer(encoded, np.uint8) == ord("\n")))
            table = self._even(text, encoded)
            yield self._uneven(text, line) if table is None else table
            line += ends

    def _even(self, text: str, encoded: bytes) -> pa.Table | None:
        separator = self.separator
        if separator == " ":
            if '"' in text:
                return None
            text = "\n".join("\t".join(line.split()) for line in text.split("\n"))
            separator, encoded = "\t", text.encode(errors="replace")
        names = [str(at) for at in range(self.width + self.trailing)]
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(encoded),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(encoded) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=["", " "],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
            one_line_each = '"' not in text or len(table) == text.rstrip("\n").count("\n") + 1
            spill = self.trailing and table[-1].null_count < len(table)
            if one_line_each and not spill and not (self.width == 1 and "#" in text):
                return table.select(names[: self.width])
        return None

    def _uneven(self, text: str, first_line: int) -> pa.Table:
        rows = []
        cut_short = None if text.endswith("\n") else text.count("\n")
        for before, row in split_lines(StringIO(text), self.separator):
            line = first_line + before + 1
            if any("\n" in cell and self._holds_rows(cell) for cell in row):
                raise DataError(f"A quote on line {line} is never closed. Close or remove it.")
            comment = bool(row) and bool(re.match(r"#(?![A-Z#])", row[0]))
            if not row or (comment and (len(row) != self.width or self.width == 1)):
                continue
            if len(row) == 1 < self.width and kind_of(row[0]) in ("word", "gap"):
                if row[0].strip():
                    remark = f"Line {line} and any like it are not data and are left out."
                    self.remarks.setdefault("text", remark)
                continue
            if len(row) != self.width:
                row = self._fit(row, line, before == cut_short)
            rows.append(row)
        columns = zip(*rows, strict=True) if rows else [()] * self.width
        return table_of([pa.array([cell or None for cell in col], pa.string()) for col in columns])

    def _holds_rows(self, cell: str) -> bool:
        lines = cell.split("\n")[1:]
        return any(line.count(self.separator) >= self.width - 1 and line for line in lines)

    def _fit(self, row: Row, line: int, cut_short: bool) -> Row:
        long = any(cell.strip() for cell in row[self.width :])
        if long or (self.separator == " " and not cut_short and kind_of(row[0]) != "word"):
            raise DataError(
                f"Line {line} has {len(row)} cells, and the table has {self.width} columns. Mend "
                "that line (quote cells that hold the separator), or set data.separator or "
                "data.header_line."
            )
        if len(row) < self.width:
            remark = f"Line {line} has too few cells. In such lines the last columns count as gaps."
            self.remarks.setdefault("short", remark)
            row = row[:-1] if cut_short and len(row) > 1 else row
        return (row + [""] * self.width)[: self.width]
