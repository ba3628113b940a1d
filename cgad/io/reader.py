"""Tables from files, arrays and DataFrames."""

import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from cgad.config.data import DataConfig
from cgad.core import progress
from cgad.core.files import PathLike
from cgad.core.notes import inform, listing, note
from cgad.errors import ConfigError, DataError
from cgad.io.columns.names import require, with_plain_names
from cgad.io.conform import conformed, with_own_marks
from cgad.io.formats.binary import open_npy, open_parquet, open_workbook
from cgad.io.formats.delimited import open_text
from cgad.io.formats.source import is_sideways
from cgad.io.formats.unpack import unpacked
from cgad.io.long_format import LONG_SAMPLE, long_columns, may_be_long, widen
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.schema_inference import SchemaInference
from cgad.io.stamp import STAMP, stamped, unstamped
from cgad.io.table import Loaded, Table
from cgad.io.time.grid import is_resampled, resample
from cgad.io.time.order import MAX_REPEATS
from cgad.io.time.row_times import holds_times, row_times

_OPENERS = {"text": open_text, "parquet": open_parquet, "npy": open_npy, "workbook": open_workbook}
_MANY_BLOCKS = 16


def read_table(path: PathLike, **options: Any) -> pd.DataFrame:
    """Read a file as it was saved: delimited text, a workbook, Parquet, npy or JSON lines.

    The time column becomes the index, the rows are put in time order, and a repeated row is kept
    once. The result is a plain DataFrame: to let a model remember how its training file wrote
    numbers and dates, give ``fit`` the path. Units that the cells had are noted in its ``attrs``,
    so that a model can tell when they are not its own.

    Args:
        path: The file. It may be compressed, or be in a zip archive.
        **options: The ``data`` keys of the configuration, such as ``dayfirst=True``.

    Returns:
        A row per time and a column per signal, with NaN in the gaps.

    Raises:
        DataError: The file cannot be read, or can be read in two ways.
        ConfigError: An option is unknown or has a bad value.

    Example:
        >>> import cgad, pathlib
        >>> _ = pathlib.Path("pump.csv").write_text("time;flow\\n31.01.2024 10:00;1,5\\n")
        >>> table = cgad.read_table("pump.csv")
        >>> print(table.index[0], table["flow"].iloc[0])
        2024-01-31 10:00:00 1.5
    """
    try:
        config = DataConfig(**options)
    except ValidationError as error:
        problem = error.errors()[0]
        remedy = f"The options are {listing(DataConfig.model_fields, most=30)}."
        raise ConfigError(f"Option {problem['loc'][0]!r}: {problem['msg']}. {remedy}") from None
    table = ordered_table(path, config)
    return stamped(table.frame, table.schema)


def ordered_table(source: Any, config: DataConfig) -> Table:
    """Training data as a table in time order."""
    if isinstance(source, Table):
        return source
    return Table.of(load_table(source, config), config, NO_SCHEMA, {}).in_order(config)


def load_table(source: Any, config: DataConfig, schema: Schema = NO_SCHEMA) -> Loaded:
    """A DataFrame, an array or a file as a wide table, and the schema that reading it showed.

    The rows stay as given, one for one, unless the table is long or is resampled. A DataFrame that
    is already upright, wide and on the grid is left so. ``schema`` is that of training.
    """
    if isinstance(source, Loaded):
        return conformed(source, schema)
    if not isinstance(source, pd.DataFrame) and isinstance(source, str | os.PathLike):
        with _inferred(source, config, schema) as inferred:
            return _whole(inferred, config, schema)
    frame = _as_frame(source)
    if STAMP in frame.attrs:
        return _load_stamped(frame, config, schema)
    if (
        config.transpose
        and is_sideways(len(frame), frame.shape[1], config, schema)
        and not _is_upright(frame, schema)
    ):
        frame = frame.T.infer_objects()
    loaded = Loaded(frame := with_plain_names(frame))
    if (cells := loaded.cells) is None or cells.dtype.kind == "O":  # Spares a stream the dtypes.
        loaded = Loaded(frame := with_own_marks(frame, config, schema))
    if not ((maybe := may_be_long(frame, config, schema)) or config.resample) or not len(frame):
        return loaded
    found = row_times(frame, config, schema, {})
    times, written = found.values, Schema(order=found.order, offsets=found.offsets)
    timed, long = frame.drop(columns=list(found.columns)).set_axis(found.labels), None
    if maybe if config.tag else times is not None:
        top = None if times is None else times[:LONG_SAMPLE]
        long = long_columns(timed.iloc[:LONG_SAMPLE], top, config, schema)
    if long or (config.resample and not is_resampled(timed, times, config)):
        return _reshaped(Loaded(timed, written), long, config, schema)
    return Loaded(timed, written) if config.resample else Loaded(frame)


def _load_stamped(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> Loaded:
    frame, styles = unstamped(frame, schema)
    loaded = load_table(frame, config, schema)
    return Loaded(loaded.frame, replace(loaded.schema, styles=styles | loaded.schema.styles))


def _is_upright(frame: pd.DataFrame, schema: Schema) -> bool:
    """Whether a DataFrame plainly has a row per time, as one that was read from a file has."""
    if not len(frame) or holds_times(frame.index) or set(frame.columns) == set(schema.names):
        return True
    named = frame.columns.inferred_type == "string" and frame.index.dtype.kind != "O"
    return named and len(frame) > frame.shape[1]


def read_chunks(
    path: PathLike, config: DataConfig, schema: Schema = NO_SCHEMA
) -> Generator[Loaded, None, None]:
    """``load_table`` in pieces, cut only where putting rows in time order moves none across.

    Memory does not grow with a file that is wide and in order, and is not resampled.
    """
    with _inferred(path, config, schema) as inferred:
        if inferred.long or config.resample:
            yield _whole(inferred, config, schema)
            return
        held: list[pd.DataFrame] = []
        for block, frame in enumerate(inferred.frames()):
            held.append(frame)
            if len(held) == _MANY_BLOCKS:
                note(f"The rows of {path} are far out of order, so much of it is held in memory.")
            if block + 1 < len(inferred.cuts) and inferred.cuts[block]:
                chunk = _joined(held)
                end = _before_last_time(chunk.index) if inferred.parser else len(chunk)
                held = [chunk.iloc[end:].copy()]
                if end:
                    yield Loaded(chunk.iloc[:end], inferred.schema)
        yield Loaded(_joined(held), inferred.schema)


def read_groups(
    path: PathLike, config: DataConfig, column: str, schema: Schema = NO_SCHEMA
) -> dict[str, Loaded]:
    """``load_table`` for each value of a column, such as each pump of a fleet, as it is written."""
    with _inferred(path, config, schema, column) as inferred:
        frame = _joined(list(inferred.frames()))
        at = require(column, frame.columns.tolist(), "the entity column")
        keys = frame.pop(frame.columns[at])
        if keys.isna().any():
            raise DataError(f"Some rows have no {column!r}. Fill it in on every row.")
        groups = {}
        for key, rows in frame.groupby(keys.to_numpy(), sort=False):
            rows = rows if inferred.parser else rows.reset_index(drop=True)
            loaded = Loaded(rows, inferred.schema)
            groups[str(key)] = _reshaped(
                loaded, inferred.long, config, schema, inferred.points_group
            )
        return groups


def _before_last_time(index: pd.Index) -> int:
    """Where to end a chunk so that a row and its repeat in the next block stay together."""
    tail = index[-2 * MAX_REPEATS - 2 :]
    others = np.flatnonzero(tail != tail[-1] if len(tail) else [])
    return max(len(index) - (len(tail) - others[-1] - 1 if len(others) else MAX_REPEATS + 1), 0)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    return frames[0] if len(frames) == 1 else pd.concat(frames)


@contextmanager
def _inferred(
    path: PathLike, config: DataConfig, schema: Schema, key: str | None = None
) -> Iterator[SchemaInference]:
    try:
        with unpacked(Path(path).expanduser(), config.sheet) as plain:
            with progress.task(f"Reading {Path(path).name}"):
                source = _OPENERS[plain.format](plain.path, config, schema)
                inferred = SchemaInference(source, config, schema, key)
            how = ", ".join([*plain.wrappers, *inferred.how()])
            size = f"{inferred.rows:,} rows, {len(inferred.columns)} columns"
            inform(f"Read {path}: {size}; {how}.")
            yield inferred
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from error.__cause__


def _whole(inferred: SchemaInference, config: DataConfig, schema: Schema) -> Loaded:
    frame = _joined(list(inferred.frames()))
    if config.time and not schema.names and not inferred.parser:
        require(config.time, frame.columns.tolist(), "data.time")
    loaded = Loaded(frame, inferred.schema)
    return _reshaped(loaded, inferred.long, config, schema, inferred.points_group)


def _reshaped(
    loaded: Loaded,
    long: tuple[str, str] | None,
    config: DataConfig,
    schema: Schema,
    points_group: bool = False,
) -> Loaded:
    if long:
        frame, wide = widen(loaded.frame, *long, config, schema, points_group)
        return Loaded(
            frame, replace(wide, order=loaded.schema.order, offsets=loaded.schema.offsets)
        )
    if config.resample:
        return Loaded(resample(loaded.frame, config, schema), loaded.schema)
    return loaded


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame()
    try:
        if isinstance(source, np.ndarray | dict | list | tuple):
            return pd.DataFrame(source)
        if hasattr(source, "to_pandas"):
            return pd.DataFrame(source.to_pandas())
        if hasattr(source, "__array__"):
            return pd.DataFrame(np.asarray(source))
        problem = f"got {type(source).__name__}"
    except (ValueError, TypeError) as error:
        problem = str(error)
    raise DataError(f"This is not a table ({problem}). Give a DataFrame, a 2-D array or a path.")
