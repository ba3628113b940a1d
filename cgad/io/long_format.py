"""Long tables and change logs: recognising them, and making them wide."""

import re

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns.cells import Style, number, text_of
from cgad.io.columns.convert import is_numeric, numbers, texts, trimmed
from cgad.io.columns.names import check_width, find, fold, require, set_aside, words
from cgad.io.columns.statistics import ColumnStatistics, infer_styles, note_unread
from cgad.io.schema import Schema
from cgad.io.time.grid import hold_forward, required_times, rows_by_code
from cgad.io.time.order import run_codes
from cgad.io.time.row_times import holds_times

_TAG = re.compile(
    r"(tag|node|signal|sensor|variable|metric|parameter|channel|point|measurement|field|item|key|)"
    r"(name|id)?"
)
_VALUE = re.compile(r"(tag)?(value|val|reading|wert|valeur|valor)")


def may_be_long(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> bool:
    """A quick test that spares most tables ``long_columns``, those already widened among them."""
    names = frame.columns.tolist()
    free = set(names).difference(schema.names)
    values = (name == config.value or _VALUE.fullmatch(words(name)) for name in free)
    if config.tag is None:
        return len(free) > 1 and len(names) <= 12 and any(values)
    return find(config.tag, names) is not None or not holds_times(frame.index) or any(values)


def long_columns(
    top: pd.DataFrame, times: Array | None, config: DataConfig, schema: Schema
) -> tuple[str, str] | None:
    """The tag and value columns of a table in long format, from its top rows and times."""
    names = top.columns.tolist()
    roles = set_aside(names, config).union(config.signals, schema.names)
    free = [name for name in names if name not in roles]
    tags = [
        name
        for name in free
        if words(name) and _TAG.fullmatch(words(name)) and _holds_tags(top[name], len(free))
    ]
    values = [name for name in free if _VALUE.fullmatch(words(name))]
    shared_times = times is not None and len(np.unique(times)) <= 0.6 * len(times)
    if config.tag is not None:
        if schema.names and find(config.tag, names) is None:
            return None  # A model trained on a long table also scores wide ones.
        tags = [names[require(config.tag, names, "data.tag")]]
    elif len(free) == 2 and shared_times and _holds_tags(top[free[0]]):
        pairs = pd.DataFrame({"time": times, "tag": top[free[0]].to_numpy()})
        recur = pairs["tag"].nunique() <= 0.6 * len(top) and not pairs.duplicated().any()
        tags = tags or (free[:1] if recur else [])
    if not tags:
        return None
    others = [name for name in free if name != tags[0]]
    if config.value is not None:
        values = [names[require(config.value, names, "data.value")]]
    elif not values and len(others) == 1 and (config.tag or shared_times):
        values = others
    elif not values and config.tag:
        raise DataError(f"Set data.value to the column of readings, one of {listing(others)}.")
    return (tags[0], values[0]) if values and values[0] != tags[0] else None


def _holds_tags(column: pd.Series, width: int = 0) -> bool:
    """Whether the cells are names, or in a table of two or three columns, whole numbers."""
    given = [text for text in map(text_of, column.tolist()[:20]) if text.strip()]
    numbered = width in (2, 3) and all(text.strip().isdigit() for text in given)
    return bool(given) and (numbered or all(number(text, Style()) is None for text in given))


def widen(
    frame: pd.DataFrame, tag: str, value: str, config: DataConfig, schema: Schema
) -> tuple[pd.DataFrame, dict[str, Style]]:
    """A column per tag, and a row per distinct time or per step of ``config.resample``.

    Also gives how each tag writes its numbers.
    """
    times = required_times(frame, config, schema, "A table in long format")
    codes, tags = pd.factorize(trimmed(texts(frame[tag])).to_pandas())
    spellings = pd.Series([fold(name) for name in tags], tags)
    if len(alike := spellings[spellings.duplicated(keep=False)]):
        note(f"Tags that differ only in case or spelling are kept apart: {listing(alike.index)}.")
    check_width(len(tags), f"With a column for each {tag!r}, the table")
    quality = next((name for name in frame.columns if words(name) == "quality"), None)
    if quality and (bad := frame[quality].astype(str).str.match(r"(?i)\s*bad", na=False)).any():
        note(f"Readings marked bad in {quality!r} count as gaps.")
        frame = frame.assign(**{value: frame[value].mask(bad.to_numpy())})
    rows = {str(name): at for name, at in zip(tags, rows_by_code(codes), strict=True)}
    readings = {name: frame[value].iloc[at] for name, at in rows.items()}
    statistics = {}
    for name, column in readings.items() if not is_numeric(frame[value]) else ():
        found = ColumnStatistics()
        found.add(texts(column))
        if name not in schema.states and (found.numeric or name in schema.names):
            statistics[name] = found
    styles = infer_styles(statistics, config.decimal, schema.styles)
    note_unread(statistics)
    for name, style in styles.items():
        readings[name] = pd.Series(numbers(texts(readings[name]), style)[0])
    for role in (config.run, config.label):
        if (position := find(role, frame.columns.tolist())) is not None:
            name = frame.columns[position]
            rows[name], readings[name] = np.arange(len(frame)), frame[name]
    wide = hold_forward(frame, times, rows, readings, config, None)
    unused = [name for name in frame.columns if name not in (tag, value, quality, *rows)]
    inform(
        f"Long format: {len(tags)} signals named in {tag!r}, held forward over {len(wide):,} rows"
        + (f"; {listing(unused)} not used." if unused else ".")
    )
    keys = pd.DataFrame({"time": times, "tag": codes, "run": run_codes(frame, config)})
    if keys.duplicated().mean() > 0.2:
        note(
            "Many tags have several values at one time, and the last is kept. If the table holds "
            "several machines, name the column that tells them apart in data.run."
        )
    return wide, styles
