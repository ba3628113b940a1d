"""Long format, one line at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from cgad.config.data import DataConfig
from cgad.errors import DataError
from cgad.io.columns.cells import text_of
from cgad.io.columns.names import find, match, words
from cgad.io.long_format import is_unit_name, long_columns, may_be_long
from cgad.io.schema import Schema
from cgad.io.series_names import SeriesNames, is_source_name, labels_of, pairs_in
from cgad.io.time.search import is_time_name


def is_long_header(names: list[str], config: DataConfig, schema: Schema) -> bool:
    """Whether these could be the columns of a table in long format."""
    if len(set(names)) < len(names):
        return False
    try:
        return LongLayout.find(names, names, set(), config, schema) is not None
    except DataError:
        return False


@dataclass(frozen=True)
class LongLayout:
    """Where a line has its reading, and how its other cells name the signal."""

    labels: dict[str, int]
    """The positions of the columns that may be part of a name."""
    naming: SeriesNames
    by_source: bool
    """Whether the name also takes each label such as a host, since nothing says which count."""
    value: int
    quality: int | None
    unit: int | None
    schema: Schema

    @classmethod
    def find(
        cls,
        columns: list[str],
        row: Sequence[object],
        aside: set[str],
        config: DataConfig,
        schema: Schema,
    ) -> Self | None:
        """The layout, if the line is in long format. The columns ``aside`` have other roles."""
        free = {
            name: at for at, name in enumerate(columns) if not (name in aside or is_time_name(name))
        }
        top = pd.DataFrame({name: [text_of(row[at])] for name, at in free.items()})
        if not may_be_long(top, config, schema):
            return None
        if not (found := long_columns(top, None, config, schema)):
            return None
        value, names = free.pop(found[1]), list(free)
        keys = config.tags(names) if config.tags(names)[1:] else schema.series.keys or found[:1]
        spelled = [
            key if at is None else names[at]
            for key, at in zip(keys, match(keys, names), strict=True)
        ]
        spelled[0] = spelled[0] if spelled[0] in free else found[0]
        quality = next((at for name, at in free.items() if words(name) == "quality"), None)
        unit = next((at for name, at in free.items() if is_unit_name(name)), None)
        unsaid = not (config.tag or schema.names or schema.series.keys)
        return cls(free, SeriesNames(tuple(spelled)), unsaid, value, quality, unit, schema)

    def cells(self, row: Sequence[object]) -> dict[str, object]:
        """The line's one reading, under its signal's name. One marked as bad is a gap."""
        labels, naming = labels_of({name: row[at] for name, at in self.labels.items()}), self.naming
        if self.by_source and len(labels) > 1:
            more = (key for key in labels if key not in naming.keys and is_source_name(key))
            naming = SeriesNames(
                (*naming.keys, *sorted(k for k in more if not pairs_in(labels[k])))
            )
        if not (name := naming.name(labels)):
            raise DataError("The line names no signal.")
        if (at := find(name, self.schema.names)) is not None:
            name = self.schema.names[at]
        if self.quality is not None and text_of(row[self.quality]).strip()[:3].lower() == "bad":
            return {name: None}
        cell, style = row[self.value], self.schema.styles.get(name)
        if self.unit is not None and style and style.unit and text_of(cell)[-1:].isdigit():
            cell = f"{text_of(cell)} {text_of(row[self.unit])}"
        return {name: cell}
