"""What every file format is brought to: named columns, block by block."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cgad.config.data import DataConfig
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.columns.convert import text_array
from cgad.io.formats.header import TOP_ROWS, Header, find_header
from cgad.io.schema import Schema

BLOCK_CELLS = 500_000
_FOOTER_ROWS = 20


@dataclass(frozen=True)
class Source:
    names: list[str]
    """Empty where a column has no name."""
    blocks: Callable[[], Iterator[pa.Table]]
    """Goes through the rows, anew at each call. A column has one type in all blocks."""
    how: list[str]
    """What was found out about the file, in a few words each."""
    typed: bool = False
    """Whether the format stores a table as such, so that an empty row is data."""
    points_group: bool = False
    """Whether it is a kind of file in which ``1.234`` is often above a thousand."""
    remarks: dict[str, str] = field(default_factory=dict)
    """Notes that going through the rows leaves, one of each kind."""


def is_sideways(rows: int, columns: int, config: DataConfig, schema: Schema) -> bool:
    """Whether to transpose. A model trained on a transposed file still takes upright ones."""
    signals = len(schema.names)
    if not config.transpose or not signals:
        return bool(config.transpose)
    return rows >= signals and (columns < signals or rows <= columns)


def from_rows(
    rows: Sequence[Sequence[object]], how: list[str], config: DataConfig, schema: Schema
) -> Source:
    """A source for cells that are all in memory, as a sheet's are."""
    if is_sideways(len(rows), max(map(len, rows), default=0), config, schema):
        filled = (row for row in rows if any(cell != "" for cell in row))
        rows = list(zip_longest(*filled, fillvalue=""))
        how = [*how, "transposed"]
    height = TOP_ROWS + (config.header_line or 0)
    top = [[cells.text_of(cell) for cell in row] for row in rows[:height]]
    header = find_header(top, range(1, len(top) + 1), config, schema)
    columns = [_column(values) for values in zip_longest(*rows[header.start :], fillvalue="")]
    columns = columns or [pa.array([], pa.string())] * len(header.names)
    names = header.names + [""] * (len(columns) - len(header.names))
    remarks: dict[str, str] = {}
    blocks = list(data_rows([table_of(columns)], header, remarks))
    return Source(names, lambda: iter(blocks), [*how, header.how], remarks=remarks)


def _column(values: Sequence[object]) -> pa.Array:
    if all(type(value) is float or value == "" for value in values):
        return pa.array([None if value == "" else value for value in values], pa.float64())
    return text_array(values)


def table_of(columns: Sequence[pa.Array]) -> pa.Table:
    return pa.table(list(columns), [str(at) for at in range(len(columns))])


def frame_of(block: pa.Table, names: Sequence[str]) -> pd.DataFrame:
    """A block as a DataFrame whose text stays in Arrow."""
    text = dict.fromkeys([pa.string(), pa.large_string()], pd.StringDtype("pyarrow"))
    frame = block.to_pandas(types_mapper=text.get, ignore_metadata=True, use_threads=False)
    return frame.set_axis(list(names), axis=1)


def data_rows(
    blocks: Iterable[pa.Table], header: Header, remarks: dict[str, str]
) -> Iterator[pa.Table]:
    """The blocks without repeats of the header, and without totals or remarks at the end."""
    held = None
    for block in blocks:
        for row in header.rows:
            if any(cell.strip() and not cell.strip().isdigit() for cell in row):
                block = _without(block, row, remarks)
        if held is not None and len(block) <= _FOOTER_ROWS:
            block = pa.concat_tables([held, block])
        elif held is not None:
            yield held
        held = block
    if held is None:
        return
    end = len(held)
    for at in range(len(held) - 1, max(len(held) - _FOOTER_ROWS, 0), -1):
        row = [cells.text_of(column[at].as_py()).strip() for column in held.columns]
        if any(row) and not header.is_footer(row):
            break
        if any(row):
            end = at
            remarks["footer"] = f"The end, from {row[0][:40]!r} on, is not data and is left out."
    while end < len(held) and end and not any(column[end - 1].is_valid for column in held.columns):
        end -= 1
    yield held.slice(0, end)


def _without(block: pa.Table, row: Sequence[str], remarks: dict[str, str]) -> pa.Table:
    same = np.ones(len(block), dtype=bool)
    for cell, column in zip(row, block.columns, strict=False):
        if cell.strip() and column.type != pa.string():
            return block
        if cell.strip():
            equal = pc.equal(pc.utf8_trim_whitespace(column), cell.strip())
            same &= pc.fill_null(equal, False).to_numpy()
            if not same.any():
                return block
    remarks["header"] = "The header is repeated among the rows, and is left out there."
    return block.filter(~same)


def damaged(format: str, error: BaseException) -> DataError:
    reason = " ".join(str(error).split())[:200]
    return DataError(f"It cannot be read as {format} ({reason}). Export it again.")
