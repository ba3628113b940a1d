"""Parquet files, NumPy files and workbooks as sources."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.errors import DataError
from cgad.io.columns.convert import text_array
from cgad.io.columns.names import check_width, require
from cgad.io.formats.source import BLOCK_CELLS, Source, damaged, from_rows, is_sideways, table_of
from cgad.io.formats.unpack import check_size
from cgad.io.schema import Schema

MAX_SHEET_CELLS = 100_000_000


@contextmanager
def _reading(format: str) -> Iterator[None]:
    """A damaged file makes its library raise just about anything, a Rust panic included."""
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        raise damaged(format, error) from error


def open_parquet(path: Path, config: DataConfig, schema: Schema) -> Source:
    import pyarrow.parquet

    with _reading("Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        names = [
            re.sub(r"^__index_level_\d+__$", "", name).strip() for name in file.schema_arrow.names
        ]
        rows = file.metadata.num_rows
        if is_sideways(rows, len(names), config, schema):
            check_width(rows, "Transposed, the table")
            columns = [column.to_pylist() for column in file.read().columns]
            return from_rows(list(zip(*columns, strict=True)), ["Parquet"], config, schema)
    check_width(len(names), "The table")
    check_size(rows * len(names) // 8, path.stat().st_size)

    def blocks() -> Iterator[pa.Table]:
        with (
            _reading("Parquet"),
            pyarrow.parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file,
        ):
            for batch in file.iter_batches(max(BLOCK_CELLS // len(names), 1), use_threads=False):
                batch.validate(full=True)
                yield table_of([_plain(column) for column in batch.columns])

    return Source(names, blocks, ["Parquet"], typed=True)


def _plain(column: pa.Array) -> pa.Array:
    """A column as numbers, times or text, whatever it was stored as."""
    kind = pa.types
    if kind.is_dictionary(column.type):
        column = column.dictionary_decode()
    if kind.is_boolean(column.type) or kind.is_decimal(column.type) or kind.is_null(column.type):
        return column.cast(pa.float64())
    if kind.is_duration(column.type):
        return pa.array(column.to_pandas().dt.total_seconds())
    if any(test(column.type) for test in (kind.is_integer, kind.is_floating, kind.is_timestamp)):
        return column
    if kind.is_nested(column.type):
        return text_array(column.to_pylist())
    return column.cast(pa.string())


def open_npy(path: Path, config: DataConfig, schema: Schema) -> Source:
    def mapped() -> np.ndarray:
        with _reading("an array of numbers"):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        if array.dtype.names and array.ndim == 1:
            return array
        if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
            raise DataError(
                f"It holds {array.dtype} in the shape {array.shape}. Save numbers, rows by signals."
            )
        array = array[:, None] if array.ndim == 1 else array
        return array.T if is_sideways(len(array), array.shape[1], config, schema) else array

    shape, fields = mapped().shape, mapped().dtype.names
    width = len(fields) if fields else shape[1]
    check_width(width, "The array")

    def blocks() -> Iterator[pa.Table]:
        rows = max(BLOCK_CELLS // width, 1)
        for top in range(0, shape[0], rows):
            block = mapped()[top : top + rows]  # Mapped anew, so that the pages read are let go.
            with _reading("an array of numbers"):
                columns = (
                    [block[name] for name in fields] if fields else block.T.astype(float, order="C")
                )
                table = table_of([_plain(pa.array(column)) for column in columns])
            yield table

    return Source(list(fields or map(str, range(width))), blocks, ["a NumPy array"], typed=True)


def open_workbook(path: Path, config: DataConfig, schema: Schema) -> Source:
    from python_calamine import CalamineWorkbook

    with _reading("a workbook"), path.open("rb") as file:
        if zipfile.is_zipfile(path):
            _check_extent(path)
        book = CalamineWorkbook.from_filelike(file)
        titles = book.sheet_names
        if config.sheet is not None:
            titles = [titles[require(config.sheet, titles, "data.sheet", "sheet")]]
        sheets = [book.get_sheet_by_name(title) for title in titles]
        sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        if others := [other.name for other in sheets if other is not sheet and other.height]:
            note(
                f"The largest sheet, {sheet.name!r}, is read, and not {listing(others)}. "
                "Set data.sheet to read another."
            )
        left = sheet.start[1] if sheet.start else 0
        rows = [row[left:] for row in sheet.to_python(skip_empty_area=False)]
    return from_rows(rows, [f"sheet {sheet.name!r}"], config, schema)


def _check_extent(path: Path) -> None:
    """Refuse a sheet with a cell so far out that the rectangle up to it would fill the memory."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            letters, height, rest = {b"A"}, 1, b""
            with archive.open(name) as xml:
                while block := xml.read(2**22):
                    block, rest = rest + block, block[-32:]
                    # Only cells that hold something: formatting may reach to the sheet's edge.
                    found = re.findall(rb' r="([A-Z]{1,7})(\d{1,12})"[^<>/]{0,99}><[vif]', block)
                    letters.update(column for column, _ in found)
                    height = max([height, *(int(row) for _, row in found)])
            widest = max(letters, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(widest)))
            if width * height > MAX_SHEET_CELLS:
                raise DataError(
                    f"A sheet reaches to {widest.decode()}{height}, past the limit of "
                    f"{MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )
