"""Long tables and change logs: recognising them, and making them wide."""

import re

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns import units
from cgad.io.columns.cells import Style, number, text_of
from cgad.io.columns.convert import is_numeric, numbers, texts
from cgad.io.columns.names import (
    check_width,
    find,
    fold,
    match,
    names_of,
    require,
    set_aside,
    words,
)
from cgad.io.columns.series_search import (
    Label,
    combined,
    constant_labels,
    read_labels,
    splitting_keys,
)
from cgad.io.columns.statistics import (
    ColumnStatistics,
    conversions,
    infer_styles,
    note_unread,
    shown_styles,
    style_of,
    told_units,
)
from cgad.io.schema import Schema
from cgad.io.series_names import SeriesNames, is_source_name
from cgad.io.time.grid import hold_forward, required_times, rows_by_code
from cgad.io.time.order import run_codes
from cgad.io.time.row_times import holds_times
from cgad.io.time.search import SAMPLE

_TAG = re.compile(
    r"(tag|node|signal|sensor|variable|metric|parameter|channel|point|measurement|field|item|key"
    r"|series|)(name|id)?"
)
_VALUE = re.compile(r"(tag)?(value|val|reading|wert|valeur|valor)")
_UNIT = re.compile(r"(eng|engineering)?units?|uom|einheit")
LONG_SAMPLE = 100_000
"""So many rows are searched for shared times, since an export may give one host after another."""


def is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(words(name)))


def may_be_long(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> bool:
    """A quick test that spares most tables ``long_columns``, those already widened among them."""
    names = names_of(frame)
    if config.tag is None and len(names) > 12:
        return False
    free = set(names).difference(schema.names)
    values = (name == config.value or _VALUE.fullmatch(words(name)) for name in free)
    if config.tag is None:
        return len(free) > 1 and any(values)
    tagged = find(config.tags(names)[0], names) is not None
    return tagged or not holds_times(frame.index) or any(values)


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
    if times is not None and not (values and is_source_name(free[0])):
        top, times = top.iloc[:SAMPLE], times[:SAMPLE]  # Recordings may also follow one another.
    shared_times = times is not None and len(np.unique(times)) <= 0.6 * len(times)
    if config.tag is not None:
        first, *rest = config.tags(names)
        if schema.names and find(first, names) is None:
            return None  # A model trained on a long table also scores wide ones.
        tags = [names[require(first, names, "data.tag")]]
        free = [name for at, name in enumerate(free) if at not in match(rest, free)]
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


def is_unit_name(name: str) -> bool:
    return bool(_UNIT.fullmatch(words(name)))


def _holds_tags(column: pd.Series, width: int = 0) -> bool:
    """Whether the cells are names, or in a table of two or three columns, whole numbers."""
    given = [text for text in map(text_of, column.iloc[:20].tolist()) if text.strip()]
    numbered = width in (2, 3) and all(text.strip().isdigit() for text in given)
    return bool(given) and (numbered or all(number(text, Style()) is None for text in given))


def widen(
    frame: pd.DataFrame,
    tag: str,
    value: str,
    config: DataConfig,
    schema: Schema,
    points_group: bool,
) -> tuple[pd.DataFrame, Schema]:
    """A column per series, and a row per distinct time or per step of ``config.resample``.

    Also gives how each series writes its numbers, and how it is named.
    """
    times = required_times(frame, config, schema, "A table in long format")
    quality = next((name for name in frame.columns if words(name) == "quality"), None)
    if quality and (bad := frame[quality].astype(str).str.match(r"(?i)\s*bad", na=False)).any():
        note(f"Readings marked bad in {quality!r} count as gaps.")
        frame = frame.assign(**{value: frame[value].mask(bad.to_numpy())})
    taken = set_aside(frame.columns.tolist(), config) | {tag, value, quality}
    others = [name for name in frame.columns if name not in taken]
    labels = read_labels(frame, tag, others)
    runs = run_codes(frame, config)
    rows, naming = _series(labels, tag, times, runs, config, schema)
    spellings = pd.Series([fold(name) for name in rows], list(rows))
    if len(alike := spellings[spellings.duplicated(keep=False)]):
        note(f"Tags that differ only in case or spelling are kept apart: {listing(alike.index)}.")
    readings = {name: frame[value].iloc[at] for name, at in rows.items()}
    styles, converted = _make_numbers(readings, config, schema, points_group)
    if unit := next((name for name in labels if name in others and is_unit_name(name)), None):
        for name in rows if unit not in naming.keys else ():
            style = style_of(name, schema.styles, config.units, not schema.legacy)
            given = Label(labels[unit].codes[rows[name]], labels[unit].values)
            if written := _convert(name, given, readings, styles, style):
                converted[name] = written
    _note_overwritten(rows, readings, times, runs)
    count = len(rows)
    for role in (config.run, config.label):
        if (position := find(role, frame.columns.tolist())) is not None:
            name = frame.columns[position]
            rows[name], readings[name] = np.arange(len(frame)), frame[name]
    wide = hold_forward(frame, times, rows, readings, config, None)
    unused = [name for name in others if name not in (*naming.keys, unit)]
    unused = [name for name in unused if not (name in labels and labels[name].paired)]
    how = [f"{count} signals named by {listing(naming.keys)}, held forward over {len(wide):,} rows"]
    how += [*told_units(styles, converted), *([f"{listing(unused)} not used"] if unused else [])]
    inform(f"Long format: {'; '.join(how)}.")
    return wide, Schema(styles=styles, series=naming, converted=converted)


def _series(
    labels: dict[str, Label],
    tag: str,
    times: Array,
    runs: Array,
    config: DataConfig,
    schema: Schema,
) -> tuple[dict[str, Array], SeriesNames]:
    """The rows of each series by its name, and how the names were made."""
    known, columns = schema.series if schema.names else SeriesNames(), list(labels)
    keys = [tag]
    if config.tag:
        keys = [columns[require(key, columns, "data.tag")] for key in config.tags(columns)]
    if known.keys and keys == [tag]:
        first, *rest = (None if at is None else columns[at] for at in match(known.keys, columns))
        keys = list(dict.fromkeys([first or tag, *filter(None, rest)]))
    codes = combined([labels[key].codes for key in keys])
    more = splitting_keys(combined([runs, codes]), times, labels)
    if more and schema.legacy:
        note(
            f"{listing(more)} tells series apart that this model was trained on as one, so only "
            "the last value at each time is kept. Train again to give each its own signal."
        )
        more = []
    codes = combined([codes, *(labels[key].codes for key in more)])
    check_width(int(codes.max()) + 1, f"With a column for each {listing(keys + more)}, the table")
    groups = [(at, constant_labels(at, labels)) for at in rows_by_code(codes)]
    groups = [(at, own) for at, own in groups if not own.keys().isdisjoint(keys)]
    identities = [{key: own[key] for key in keys + more if key in own} for _, own in groups]
    if known.keys:
        names = SeriesNames(tuple(keys), known.labels).names(identities)
    else:
        names = SeriesNames(tuple(keys + more)).names(identities)
    naming = SeriesNames(tuple(keys + more), {n: g[1] for n, g in zip(names, groups, strict=True)})
    return {name: at for name, (at, _) in zip(names, groups, strict=True)}, naming


def _make_numbers(
    readings: dict[str, pd.Series], config: DataConfig, schema: Schema, points_group: bool
) -> tuple[dict[str, Style], dict[str, list[str]]]:
    """Turn the series that are numbers written as text into numbers.

    Gives their styles, and the units that were converted.
    """
    statistics = {}
    for name, column in readings.items():
        if not is_numeric(column) and name not in schema.states:
            found = ColumnStatistics()
            found.add(texts(column))
            if found.numeric or name in schema.names:
                statistics[name] = found
    styles = infer_styles(
        statistics,
        config.decimal,
        schema.styles,
        points_group,
        config.units,
        schema.names,
        not schema.legacy,
        strict=False,  # Historians write 1.234 beside 987 too, and release 0.1.0 read it so.
    )
    note_unread(statistics, styles)
    for name, style in styles.items():
        readings[name] = pd.Series(numbers(texts(readings[name]), style)[0])
    return shown_styles(styles, statistics), conversions(statistics, styles)


def _convert(
    name: str, unit: Label, readings: dict[str, pd.Series], styles: dict[str, Style], known: Style
) -> list[str]:
    """Bring a series to one unit, where the unit of each reading stands in a column of its own.

    Gives the units that were converted.
    """
    counts = dict(zip(unit.values, np.bincount(unit.codes).tolist(), strict=False))
    counts = {symbol: count for symbol, count in counts.items() if symbol and count}
    target = known.unit or units.common_unit(counts)[0]
    scalable = units.has_multiples(target) and not units.is_multiple(target)
    if known.converts and scalable and is_numeric(readings[name]):
        style = Style(styles.get(name, known).decimal, target)
        factors = {symbol: style.factor(symbol) for symbol in counts}
        if odd := [symbol for symbol, factor in factors.items() if factor is None]:
            note(f"Readings of {name!r} in {listing(odd)} are not in {target!r} and count as gaps.")
        each = np.array([factors.get(symbol, 1.0) for symbol in unit.values], float)
        readings[name], styles[name] = readings[name] * each[unit.codes], style
        return [symbol for symbol, factor in factors.items() if factor not in (1, None)]
    return []


def _note_overwritten(
    rows: dict[str, Array], readings: dict[str, pd.Series], times: Array, runs: Array
) -> None:
    crowded = []
    for name, at in rows.items():
        if (np.diff(times[at]) <= 0).any():
            own = pd.DataFrame({"time": times[at], "run": runs[at], "value": readings[name].array})
            if own.drop_duplicates().duplicated(["time", "run"]).mean() > 0.2:
                crowded.append(name)
    if crowded:
        note(
            f"These have several values at one time, and the last is kept: {listing(crowded)}. If "
            "the table holds several machines, name the column that tells them apart in data.run, "
            "or add it to data.tag."
        )
