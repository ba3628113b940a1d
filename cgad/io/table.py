"""Tables from files, arrays and DataFrames."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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
from cgad.io.binary import open_npy, open_parquet, open_workbook
from cgad.io.clock_search import SAMPLE
from cgad.io.grid import resample
from cgad.io.long import long_columns, may_be_long, widen
from cgad.io.names import require, with_plain_names
from cgad.io.order import MAX_REPEATS, frame_clock, in_time_order, row_times
from cgad.io.schema import NO_SCHEMA, Schema, is_shaped, mark_shaped
from cgad.io.source import is_sideways
from cgad.io.survey import Survey
from cgad.io.text import open_text
from cgad.io.unpack import unpacked

_OPENERS = {"text": open_text, "parquet": open_parquet, "npy": open_npy, "workbook": open_workbook}
_MANY_BLOCKS = 16


def read_table(path: PathLike, **options: Any) -> pd.DataFrame:
    """Read a file as it was saved: delimited text, a workbook, Parquet, npy or JSON lines.

    The time column becomes the index, the rows are put in time order, and a repeated row is kept
    once. ``options`` are the ``data`` keys of the configuration, such as ``dayfirst=True``.
    """
    try:
        config = DataConfig(**options)
    except ValidationError as error:
        problem = error.errors()[0]
        remedy = f"The options are {listing(DataConfig.model_fields, most=30)}."
        raise ConfigError(f"Option {problem['loc'][0]!r}: {problem['msg']}. {remedy}") from None
    return in_time_order(load_table(path, config), config)


def load_table(source: Any, config: DataConfig, schema: Schema = NO_SCHEMA) -> pd.DataFrame:
    """A DataFrame, an array or a file as a wide table with unique text for column names.

    The rows stay as given, one for one, unless the table is long or is resampled.
    """
    if isinstance(source, str | os.PathLike):
        with _surveyed(source, config, schema) as survey:
            return _whole(survey, config, schema)
    frame = _as_frame(source)
    if is_shaped(frame, config) or not len(frame):
        return with_plain_names(frame)
    if is_sideways(len(frame), frame.shape[1], config, schema):
        frame = frame.T.infer_objects()
    frame = with_plain_names(frame)
    if not config.resample and not may_be_long(frame.columns.tolist(), config, schema):
        return frame
    timed = time_as_index(frame, config, schema)
    top = timed.iloc[:SAMPLE]
    times = row_times(top, config, schema, {})
    long = long_columns(top, times, config, schema) if times is not None or config.tag else None
    return _reshaped(timed, long, config, schema) if long or config.resample else frame


def read_chunks(
    path: PathLike, config: DataConfig, schema: Schema = NO_SCHEMA
) -> Iterator[pd.DataFrame]:
    """``load_table`` in pieces, cut only where putting rows in time order moves none across.

    Memory does not grow with a file that is wide and in order, and is not resampled.
    """
    with _surveyed(path, config, schema) as survey:
        if survey.long or config.resample:
            yield _whole(survey, config, schema)
            return
        held: list[pd.DataFrame] = []
        for block, frame in enumerate(survey.frames()):
            held.append(frame)
            if len(held) == _MANY_BLOCKS:
                note(f"The rows of {path} are far out of order, so much of it is held in memory.")
            if block + 1 < len(survey.cuts) and survey.cuts[block]:
                chunk = _joined(held)
                end = _before_last_time(chunk.index) if survey.clock else len(chunk)
                held = [chunk.iloc[end:].copy()]
                if end:
                    yield chunk.iloc[:end]
        yield _joined(held)


def read_groups(
    path: PathLike, config: DataConfig, column: str, schema: Schema = NO_SCHEMA
) -> dict[str, pd.DataFrame]:
    """``load_table`` for each value of a column, such as each pump of a fleet, as it is written."""
    with _surveyed(path, config, schema, column) as survey:
        frame = _joined(list(survey.frames()))
        keys = frame.pop(
            frame.columns[require(column, frame.columns.tolist(), "the entity column")]
        )
        if keys.isna().any():
            raise DataError(f"Some rows have no {column!r}. Fill it in on every row.")
        groups = {}
        for key, rows in frame.groupby(keys.to_numpy(), sort=False):
            rows = rows if survey.clock else rows.reset_index(drop=True)
            groups[str(key)] = _reshaped(rows, survey.long, config, schema)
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
def _surveyed(
    path: PathLike, config: DataConfig, schema: Schema, key: str | None = None
) -> Iterator[Survey]:
    try:
        with unpacked(Path(path).expanduser(), config.sheet) as plain:
            with progress.task(f"Reading {Path(path).name}"):
                survey = Survey(
                    _OPENERS[plain.format](plain.path, config, schema), config, schema, key
                )
            how = ", ".join([*plain.wrappers, *survey.how()])
            inform(f"Read {path}: {survey.rows:,} rows, {len(survey.columns)} columns; {how}.")
            yield survey
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from error.__cause__


def _whole(survey: Survey, config: DataConfig, schema: Schema) -> pd.DataFrame:
    frame = _joined(list(survey.frames()))
    if config.time and not schema.names and not survey.clock:
        require(config.time, frame.columns.tolist(), "data.time")
    return _reshaped(frame, survey.long, config, schema)


def _reshaped(
    frame: pd.DataFrame, long: tuple[str, str] | None, config: DataConfig, schema: Schema
) -> pd.DataFrame:
    if long:
        frame = widen(frame, *long, config, schema)
    elif config.resample:
        frame = resample(frame, config, schema)
    return mark_shaped(frame, config)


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


def time_as_index(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> pd.DataFrame:
    """The table with its time column, if it has one, as its index."""
    clock = None if frame.index.dtype.kind in "Mm" else frame_clock(frame, config, schema)
    times = row_times(frame, config, schema, {}) if clock else None
    if clock is None or times is None:
        return frame
    zoned = True in clock.read(frame.iloc[:100]).zones
    zone = getattr(frame[clock.columns[0]].dtype, "tz", "UTC" if zoned else None)
    return frame.drop(columns=list(clock.columns)).set_axis(clock.index(times, zone))
