"""Inferring how to read each column from the whole file, before any block is converted.

So a file reads the same in chunks as it does whole, and no early block is misread.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa

from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.core.series import Array
from cgad.core.threads import ahead
from cgad.errors import DataError
from cgad.io.chunk_bounds import ChunkBounds
from cgad.io.columns.convert import is_numeric, numbers, texts, trimmed
from cgad.io.columns.names import UNNAMED, column_names, match, require, set_aside
from cgad.io.columns.statistics import (
    ColumnStatistics,
    conversions,
    infer_styles,
    is_row_number,
    note_unread,
    shown_styles,
    told_units,
)
from cgad.io.formats.source import Source, frame_of
from cgad.io.long_format import LONG_SAMPLE, long_columns
from cgad.io.parsed_blocks import Parsed, ParsedBlocks
from cgad.io.schema import Schema
from cgad.io.time import dates
from cgad.io.time.order import run_names
from cgad.io.time.parser import NO_TIME, TimeParser
from cgad.io.time.row_times import carry_forward
from cgad.io.time.search import SAMPLE, find_time_parser, holds_dates, may_be_serial
from cgad.io.time.statistics import TimeStatistics


class SchemaInference:
    """One pass over a source, after which ``frames`` gives its blocks as clean tables."""

    def __init__(
        self, source: Source, config: DataConfig, schema: Schema, key: str | None = None
    ) -> None:
        """``key`` names a column to keep as text, exactly as it is written."""
        self._source, self._config, self._schema = source, config, schema
        self._names = column_names(source.names)
        self._places = {name: at for at, name in enumerate(self._names)}
        if key is not None and self._names:
            key = self._names[require(key, self._names, "the entity column")]
        self._key, self.points_group = key, source.points_group
        self._kept = ParsedBlocks(on_disk=not source.typed)
        self._marks: set[tuple[str, str]] = set()
        """The columns that some kept block has as numbers, each with their decimal mark."""
        self._statistics: dict[str, ColumnStatistics] = {}
        self._times = TimeStatistics()
        self._filled = np.zeros(len(self._names), dtype=int)
        self._blank = self.rows = 0
        self._counters: list[str] = []
        self.parser: TimeParser | None = None
        self.long: tuple[str, str] | None = None
        self._cuts = {order: ChunkBounds() for order in dates.ORDERS}
        with ahead(source.blocks() if self._names else ()) as blocks:
            for block in blocks:
                self._add(block)
        self._conclude()
        if not all(self._reads_plainly(name, mark) for name, mark in self._marks):
            self._kept.drop()

    def _add(self, block: pa.Table) -> None:
        frame = whole = frame_of(block, self._names)
        blank = np.full(len(frame), not self._source.typed)
        for at, column in enumerate(block.columns):
            if column.null_count or pa.types.is_floating(column.type):
                given = frame.iloc[:, at].notna().to_numpy()
                self._filled[at] += given.sum()
                blank &= ~given
            else:
                self._filled[at] += len(frame)
                blank[:] = False
        self._blank += int(blank.sum())
        frame = frame[~blank] if blank.any() else frame
        if len(frame) and not self.rows:
            self._find_roles(frame)
        self.rows += len(frame)
        converted = {}
        for name, found in self._statistics.items():
            own = block.column(self._places[name])
            as_read = frame is whole and own.type == pa.string() and own.num_chunks == 1
            plain = found.add(own.chunk(0) if as_read else texts(frame[name]))
            if plain and frame is whole:
                converted[name] = plain[0]
                self._marks.add((name, plain[1]))
        if self._kept:
            rest = whole.drop(columns=list(converted)) if converted else whole
            self._kept.add(Parsed(rest, converted))
        parser = self.parser
        stamps = self._times.add(parser, frame) if parser and parser.kind != "text" else None
        runs = run_names(frame, self._config)
        for order, cuts in self._cuts.items():
            cuts.add(len(frame), runs, stamps.resolve(order) if stamps else None)

    def _find_roles(self, frame: pd.DataFrame) -> None:
        config, schema = self._config, self._schema
        top = frame.iloc[:SAMPLE]
        sample = {name: top[name].tolist() for name in self._names}
        named = {self._key, config.time, config.run, config.label, *config.signals, *schema.names}
        free = (name for name in self._names if name not in named)
        self._counters = [name for name in free if is_row_number(name, sample[name])]
        sample = {name: values for name, values in sample.items() if name not in self._counters}
        if self._key is not None:
            del sample[self._key]
        self.parser = find_time_parser(sample, config, schema)
        for name in self.parser.columns if self.parser else ():
            del sample[name]
        if self.parser and (more := [name for name in sample if holds_dates(sample[name])]):
            note(
                f"Every value is taken at the time in {listing(self.parser.columns)}, and not in "
                f"{listing(more)}. Set data.time for another; signals with times of their own "
                "need long format."
            )
        if self.parser and may_be_serial(self.parser, top[self.parser.columns[0]].tolist()):
            note(
                f"{listing(self.parser.columns)} is read as elapsed time. If it holds a "
                "spreadsheet's dates, set data.time_format=serial."
            )
        top = frame.iloc[:LONG_SAMPLE] if len(sample) <= 4 else top
        times = self.parser.read(top).resolve(None) if self.parser else None
        if self.parser or config.tag:
            self.long = long_columns(top[list(sample)], times, config, schema)
        # The labels of a long table stay as written, and its values are read series by series.
        read = set_aside(list(sample), config) if self.long else sample
        text = (name for name in sample if name in read and frame[name].dtype.kind == "O")
        self._statistics = {name: ColumnStatistics() for name in text}

    def _conclude(self) -> None:
        config, schema, names = self._config, self._schema, self._names
        if not self.rows:
            raise DataError("It has no rows of data. Give a table with a row per time.")
        for remark in self._source.remarks.values():
            note(remark)
        parser = self.parser
        self._order = self._times.date_order(parser, config, schema) if parser else None
        self.cuts = self._cuts[self._order or "dmy"].clean()
        # With no times, a row of nothing but gaps is to be expected among rows with some gaps.
        gaps = (self.rows - self._filled[self._filled > 0]).sum()
        self._keep_blank = not self.parser and (gaps > self._blank or len(names) == 1)
        # An empty column is no column if it has no name, or only a trailing separator made it.
        spare = set(filter(UNNAMED.fullmatch, names))
        if len(names) > 1 and not self._source.typed:
            spare |= {str(len(names) - 1)}.intersection(names[-1:]).difference(schema.names)
        others = spare.intersection(compress(names, self._filled == 0))
        others.update(self._counters, parser.columns if parser else ())
        self.columns = [name for name in names if name not in others]
        positions = zip(schema.names, match(schema.names, names), strict=True)
        trained = {names[at]: name for name, at in positions if at is not None}
        verbatim = set_aside(names, config)
        numeric = {
            name: found
            for name, found in self._statistics.items()
            if (trained[name] not in schema.states if name in trained else found.numeric)
            and not (name in verbatim and (found.words or "," in found.doubtful))
        }
        known = {name: schema.styles[old] for name, old in trained.items() if old in schema.styles}
        self._styles = infer_styles(
            numeric,
            config.decimal,
            known,
            self.points_group,
            config.units,
            trained,
            not schema.legacy,
        )
        note_unread({n: found for n, found in numeric.items() if n not in verbatim}, self._styles)
        offsets = self._times.offsets.get(self._order or "dmy", ())
        self.schema = Schema(
            styles=shown_styles(self._styles, numeric),
            order=self._order,
            offsets=offsets,
            converted=conversions(numeric, self._styles),
        )

    def _reads_plainly(self, name: str, mark: str) -> bool:
        """Whether a block of plain numbers with this decimal mark has turned out to mean those."""
        if (style := self._styles.get(name)) is None:
            return name not in self.columns
        found = self._statistics[name]
        unmarked = mark not in found.proven and mark not in found.doubtful
        return (style.decimal == mark or unmarked) and style.factor("") == 1

    def how(self) -> list[str]:
        """What was inferred, in a few words each."""
        found = list(self._source.how)
        if any(style.decimal == "," for style in self._styles.values()):
            found.append("decimal commas")
        found += told_units(self._styles, self.schema.converted)
        if self.parser:
            ways = {"epoch": "since 1970", "serial": "in spreadsheet days", "elapsed": "elapsed"}
            way = dates.ORDERS.get(self._order or "") or ways.get(self.parser.kind)
            utc = True in self._times.zones and (self._config.timezone or self._times.zone) == "UTC"
            details = "".join(f" ({detail})" for detail in (way, "in UTC" * utc) if detail)
            found.append(f"time from {listing(self.parser.columns)}{details}")
        else:
            found.append("no time column")
        if self._counters:
            found.append(f"row numbers in {listing(self._counters)} left out")
        if self._blank:
            fate = "kept as gaps" if self._keep_blank else "left out"
            found.append(f"{self._blank:,} empty rows {fate}")
        return found

    def frames(self) -> Iterator[pd.DataFrame]:
        """One table for each block of the source, its rows as they are in the file."""
        blocks = self._kept or (
            Parsed(frame_of(block, self._names), {}) for block in self._source.blocks()
        )
        position, before = 0, NO_TIME
        zone = self._times.zone if True in self._times.zones else None
        if self._times.first:
            before = int(carry_forward(self._times.first.resolve(self._order))[0])
        for frame, converted in blocks:
            if self._blank and not self._keep_blank and not converted:
                frame = frame.dropna(how="all")
            index: pd.Index = pd.RangeIndex(position, position + len(frame))
            position += len(frame)
            if self.parser and self.parser.kind == "text":
                index = pd.Index(self.parser.text(frame).to_pandas(), name=self.parser.columns[0])
            elif self.parser:
                times = carry_forward(self.parser.read(frame).resolve(self._order), before)
                before = int(times[-1]) if len(times) else before
                index = self.parser.index(times, self.parser.zone(zone, self._config.timezone))
            if UNNAMED.fullmatch(str(index.name)):
                index.name = "time"
            columns = {
                name: converted[name] if name in converted else self._convert(name, frame[name])
                for name in self.columns
            }
            yield pd.DataFrame(columns, index=pd.RangeIndex(len(frame))).set_axis(index)

    def _convert(self, name: str, column: pd.Series) -> Array | pd.Series:
        if name in self._styles:
            return numbers(texts(column), self._styles[name])[0]
        if name != self._key and is_numeric(column):
            return column.to_numpy(float, na_value=np.nan)
        if name != self._key and column.dtype.kind == "M":
            return column.reset_index(drop=True)
        return trimmed(texts(column)).to_pandas()
