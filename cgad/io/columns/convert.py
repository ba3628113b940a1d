"""Converting a whole column to text or to numbers."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cgad.core.series import Array
from cgad.io.columns import cells
from cgad.io.columns.cells import Style

_PLAIN = {mark: rf"^-?[0-9]+(\{mark}[0-9]+)?([eE][+-]?[0-9]+)?$" for mark in ".,"}
EXAMPLES = 5
"""So many unreadable cells of a column are kept, to be quoted."""


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def texts(column: pd.Series) -> pa.Array:
    """Any column as text, null in a gap."""
    if isinstance(column.dtype, pd.StringDtype):
        array = pa.array(column.array).cast(pa.string())
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return text_array(column.tolist())


def text_array(values: Iterable[object]) -> pa.Array:
    """Any values as text, null in a gap."""
    spelled = (cells.text_of(value).encode(errors="replace") or None for value in values)
    return pa.array(spelled, pa.string())


def trimmed(column: pa.Array) -> pa.Array:
    """Text without the blanks and stray quotes around it, and null where nothing is left."""
    column = pc.utf8_trim(column, ' \t\n\u00a0"')
    return pc.if_else(pc.equal(column, ""), None, column)


def cast_plain(column: pa.Array, mark: str) -> Array | None:
    """The quick way, for a column that holds nothing but plain numbers."""
    if mark == ",":
        if pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, ",", ".")
    try:
        pc.cast(column[:16], pa.float64())  # A cast that fails is slow on a long column.
        return pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def is_plain(column: pa.Array, mark: str) -> pa.Array:
    return pc.fill_null(pc.match_substring_regex(column, _PLAIN[mark]), False)


def numbers(column: pa.Array, style: Style) -> tuple[Array, list[str]]:
    """A column of text as float64, and a few of the words that had to become gaps."""
    values = cast_plain(column, style.decimal)
    bare = style.factor("")
    if values is not None and bare == 1:
        return values, []
    column = pc.utf8_trim_whitespace(pc.fill_null(column, ""))
    plain = is_plain(column, style.decimal).to_numpy(zero_copy_only=False) & (bare == 1)
    values = np.empty(len(column))
    values[plain] = cast_plain(column.filter(plain), style.decimal)
    rest = column.filter(~plain).dictionary_encode()
    spelled = rest.dictionary.to_pylist()
    read = [cells.number(cell, style) for cell in spelled]
    values[~plain] = np.array(read, dtype=float)[rest.indices.to_numpy()]
    words = [cell for cell, value in zip(spelled, read, strict=True) if value is None]
    return values, words[:EXAMPLES]
