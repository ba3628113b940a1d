"""Giving tables that were read apart the same names for their series, units and decimal marks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import note
from cgad.errors import DataError
from cgad.io.columns.cells import Style
from cgad.io.columns.convert import is_numeric, numbers, texts
from cgad.io.columns.names import match
from cgad.io.columns.statistics import ColumnStatistics, decimal_marks, note_factor
from cgad.io.schema import Schema
from cgad.io.series_names import SeriesNames
from cgad.io.table import Loaded, Table

Read = TypeVar("Read", Loaded, Table)


def common_schema(tables: Sequence[Table]) -> tuple[list[Table], Schema]:
    """The tables of one training made alike, and how they are then written.

    Series are named as in the table that needs most labels, and a signal has its first unit.
    """
    keys = max((table.schema.series.keys for table in tables), key=len)
    tables = [_renamed(table, SeriesNames(keys)) for table in tables]
    styles: dict[str, Style] = {}
    labels: dict[str, dict[str, str]] = {}
    for table in tables:
        labels = table.schema.series.labels | labels
        own = table.schema.styles
        for name, at in zip(own, match(list(own), known := list(styles)), strict=True):
            first = own[name] if at is None else styles[known[at]]
            style = first._replace(decimal=own[name].decimal) if first.unit else own[name]
            styles[name if at is None else known[at]] = style
    order = next((table.schema.order for table in tables if table.schema.order), None)
    schema = Schema(styles=styles, order=order, series=SeriesNames(keys, labels))
    return [_rescaled(table, schema, strict=True) for table in tables], schema


def conformed(table: Read, schema: Schema) -> Read:
    """A table that was read without the model's schema, in the model's names and units."""
    return _rescaled(_renamed(table, schema.series), schema, strict=False)


def with_own_marks(frame: pd.DataFrame, config: DataConfig, schema: Schema) -> pd.DataFrame:
    """A DataFrame to score, with text such as ``1,234`` decided as it would be in a file.

    Only a column whose mark is not that of training is converted here. Where nothing decides, the
    point is the decimal mark, with a warning.
    """
    if not schema.names or schema.legacy:
        return frame
    if not (text := {name for name, dtype in frame.dtypes.items() if dtype.kind == "O"}):
        return frame
    columns, statistics, known = frame.columns.tolist(), {}, {}
    for signal, at in zip(schema.names, match(schema.names, columns), strict=True):
        if at is not None and signal not in schema.states and (name := columns[at]) in text:
            statistics[name] = found = ColumnStatistics()
            found.add(texts(frame[name]))
            if signal in schema.styles:
                known[name] = schema.styles[signal]
            if not known.get(name, Style()).unit:
                note_factor(signal, found)
    try:
        marks = decimal_marks(statistics, config.decimal, known)
    except DataError as error:
        note(f"{error} Until then, the decimal mark is a point.")
        return frame
    for name, mark in marks.items():
        if statistics[name].doubtful and mark != (style := known.get(name, Style())).decimal:
            frame = frame.copy(deep=False)
            frame[name] = numbers(texts(frame[name]), style._replace(decimal=mark))[0]
    return frame


def _renamed(table: Read, naming: SeriesNames) -> Read:
    own: SeriesNames = table.schema.series
    if not (own.keys and naming.keys) or own.keys == naming.keys:
        return table
    series = list(own.labels.values())
    if not all(any(key in labels for labels in series) for key in naming.keys):
        return table
    keys = {*own.keys, *naming.keys}
    identities = [{key: labels[key] for key in keys.intersection(labels)} for labels in series]
    names = dict(zip(own.labels, naming.names(identities), strict=True))
    styles = {names.get(name, name): style for name, style in table.schema.styles.items()}
    renamed = SeriesNames(naming.keys, dict(zip(names.values(), series, strict=True)))
    schema = replace(table.schema, styles=styles, series=renamed)
    return replace(table, frame=table.frame.rename(columns=names), schema=schema)


def _rescaled(table: Read, schema: Schema, strict: bool) -> Read:
    own = {name: style for name, style in table.schema.styles.items() if style.unit}
    if not own:
        return table
    known, columns, styles = list(schema.styles), {}, dict(table.schema.styles)
    for name, at in zip(own, match(list(own), known), strict=True):
        style = own[name] if at is None else schema.styles[known[at]]
        if (
            not (style.unit and style.converts)
            or name not in table.frame
            or not is_numeric(table.frame[name])
        ):
            continue
        if (factor := style.factor(own[name].unit)) is None:
            raise DataError(
                f"{name!r} is in {own[name].unit!r} in one table and in {style.unit!r} in "
                f"{'another' if strict else 'training'}, which do not convert. Export them alike."
            )
        if factor != 1:
            columns[name], styles[name] = table.frame[name] * factor, style
    if not columns:
        return table
    frame = table.frame.copy(deep=False)
    for name, column in columns.items():
        frame[name] = column
    return replace(table, frame=frame, schema=replace(table.schema, styles=styles))
