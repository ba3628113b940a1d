"""Settling how to read each column from the whole file, before any block is converted.

So a file reads the same in chunks as it does whole, and no early block is misread.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io import dates
from cgad.io.cells import Style
from cgad.io.clock import NO_TIME, Clock
from cgad.io.clock_search import SAMPLE, find_clock, holds_dates
from cgad.io.columns import (
    Tally,
    is_numeric,
    note_unread,
    numbers,
    numbers_rows,
    settle_styles,
    texts,
    trimmed,
)
from cgad.io.cuts import Cuts
from cgad.io.long import long_columns
from cgad.io.names import UNNAMED, column_names, find, match, require
from cgad.io.order import carry_forward, run_names
from cgad.io.schema import Schema, mark_shaped
from cgad.io.source import Source, frame_of
from cgad.io.time_tally import TimeTally

_KEPT_BLOCKS = 4
"""A file of up to this many blocks is parsed only once."""


class Survey:
    """One pass over a source, after which ``frames`` gives its blocks as clean tables."""

    def __init__(
        self, source: Source, config: DataConfig, schema: Schema, key: str | None = None
    ) -> None:
        """``key`` names a column to keep as text, exactly as it is written."""
        self._source, self._config, self._habits = source, config, schema
        self._names = column_names(source.names)
        if key is not None and self._names:
            key = self._names[require(key, self._names, "the entity column")]
        self._key = key
        self._kept: list[pd.DataFrame] | None = []
        self._tallies: dict[str, Tally] = {}
        self._times = TimeTally()
        self._filled = np.zeros(len(self._names), dtype=int)
        self._blank = self.rows = 0
        self._counters: list[str] = []
        self.clock: Clock | None = None
        self.long: tuple[str, str] | None = None
        self._cuts = {order: Cuts() for order in dates.ORDERS}
        for block in source.blocks() if self._names else ():
            frame = frame_of(block, self._names)
            if self._kept is not None:
                self._kept = [*self._kept, frame] if len(self._kept) < _KEPT_BLOCKS else None
            self._look(frame)
        self._settle()

    def _look(self, frame: pd.DataFrame) -> None:
        given = frame.notna().to_numpy()
        blank = ~given.any(axis=1) & (not self._source.typed)
        self._filled += given.sum(axis=0)
        self._blank += int(blank.sum())
        frame = frame[~blank] if blank.any() else frame
        if len(frame) and not self.rows:
            self._find_roles(frame)
        self.rows += len(frame)
        for name, tally in self._tallies.items():
            tally.add(texts(frame[name]))
        clock = self.clock
        stamps = self._times.add(clock, frame) if clock and clock.kind != "text" else None
        runs = run_names(frame, self._config)
        for order, cuts in self._cuts.items():
            cuts.add(len(frame), runs, stamps.resolve(order) if stamps else None)

    def _find_roles(self, frame: pd.DataFrame) -> None:
        config, schema = self._config, self._habits
        top = frame.iloc[:SAMPLE]
        sample = {name: top[name].tolist() for name in self._names}
        named = {self._key, config.time, config.run, config.label, *config.signals, *schema.names}
        self._counters = [
            name for name in self._names if name not in named and numbers_rows(name, sample[name])
        ]
        sample = {name: values for name, values in sample.items() if name not in self._counters}
        if self._key is not None:
            del sample[self._key]
        self.clock = find_clock(sample, config, schema)
        for name in self.clock.columns if self.clock else ():
            del sample[name]
        if self.clock and (more := [name for name in sample if holds_dates(sample[name])]):
            note(
                f"Every value is taken at the time in {listing(self.clock.columns)}, and not in "
                f"{listing(more)}. Set data.time for another; signals with times of their own "
                "need long format."
            )
        times = self.clock.read(top).resolve(None) if self.clock else None
        if self.clock or config.tag:
            self.long = long_columns(top[list(sample)], times, config, schema)
        self._tallies = {
            name: Tally()
            for name in sample
            if frame[name].dtype.kind == "O" and name not in (self.long or ())
        }

    def _settle(self) -> None:
        config, schema, names = self._config, self._habits, self._names
        if not self.rows:
            raise DataError("It has no rows of data. Give a table with a row per time.")
        for remark in self._source.remarks.values():
            note(remark)
        clock = self.clock
        self._order = self._times.settle(clock, config.dayfirst, schema.order) if clock else None
        self.cuts = self._cuts[self._order or "dmy"].clean()
        # With no times, a row of nothing but gaps is to be expected among rows with some gaps.
        gaps = (self.rows - self._filled[self._filled > 0]).sum()
        self._keep_blank = not self.clock and (gaps > self._blank or len(names) == 1)
        self.columns = [
            name
            for at, name in enumerate(names)
            if name not in self._counters
            and name not in (self.clock.columns if self.clock else ())
            and (
                self._filled[at]
                or not (
                    UNNAMED.fullmatch(name)
                    or (
                        at
                        and name == str(at) == names[-1]
                        and not self._source.typed
                        and name not in schema.names
                    )
                )
            )
        ]
        trained = {
            names[at]: name
            for name, at in zip(schema.names, match(schema.names, names), strict=True)
            if at is not None
        }
        verbatim = {
            names[at]
            for name in (config.run, config.label, *config.ignore)
            if (at := find(name, names)) is not None
        }
        numeric = {
            name: tally
            for name, tally in self._tallies.items()
            if (trained[name] not in schema.states if name in trained else tally.numeric)
            and not (name in verbatim and (tally.words or "," in tally.doubtful))
        }
        known = {name: schema.styles[old] for name, old in trained.items() if old in schema.styles}
        self._styles = settle_styles(numeric, config.decimal, known, self._source.points_group)
        note_unread({name: tally for name, tally in numeric.items() if name not in verbatim})
        marked = {
            name: style
            for name, style in self._styles.items()
            if numeric[name].proven or numeric[name].doubtful or style != Style()
        }
        self._learnt = Schema(styles=marked, order=self._order)

    def how(self) -> list[str]:
        """What was settled, in a few words each."""
        found = list(self._source.how)
        if any(style.decimal == "," for style in self._styles.values()):
            found.append("decimal commas")
        if self.clock:
            ways = {"epoch": "since 1970", "serial": "in spreadsheet days", "elapsed": "elapsed"}
            way = dates.ORDERS.get(self._order or "") or ways.get(self.clock.kind)
            details = [
                way,
                "in UTC" if True in self._times.zones and self._times.zone == "UTC" else None,
            ]
            found.append(
                " ".join(
                    [
                        f"time from {listing(self.clock.columns)}",
                        *(f"({detail})" for detail in details if detail),
                    ]
                )
            )
        else:
            found.append("no time column")
        if self._counters:
            found.append(f"row numbers in {listing(self._counters)} left out")
        if self._blank:
            found.append(
                f"{self._blank:,} empty rows {'kept as gaps' if self._keep_blank else 'left out'}"
            )
        return found

    def frames(self) -> Iterator[pd.DataFrame]:
        """One table for each block of the source, its rows as they are in the file."""
        blocks = self._kept or (frame_of(block, self._names) for block in self._source.blocks())
        position, before = 0, NO_TIME
        if self._times.first:
            before = int(carry_forward(self._times.first.resolve(self._order))[0])
        for frame in blocks:
            if self._blank and not self._keep_blank:
                frame = frame.dropna(how="all")
            index: pd.Index = pd.RangeIndex(position, position + len(frame))
            position += len(frame)
            if self.clock and self.clock.kind == "text":
                index = pd.Index(self.clock.text(frame).to_pandas(), name=self.clock.columns[0])
            elif self.clock:
                times = carry_forward(self.clock.read(frame).resolve(self._order), before)
                before = int(times[-1]) if len(times) else before
                index = self.clock.index(
                    times, self._times.zone if True in self._times.zones else None
                )
            if UNNAMED.fullmatch(str(index.name)):
                index.name = "time"
            columns = {name: self._convert(name, frame[name]) for name in self.columns}
            table = pd.DataFrame(columns, index=pd.RangeIndex(len(frame))).set_axis(index)
            yield mark_shaped(self._learnt.attach(table), self._config)

    def _convert(self, name: str, column: pd.Series) -> Array | pd.Series:
        if name in self._styles:
            return numbers(texts(column), self._styles[name])[0]
        if name != self._key and is_numeric(column):
            return column.to_numpy(float, na_value=np.nan)
        if name != self._key and column.dtype.kind == "M":
            return column.reset_index(drop=True)
        return trimmed(texts(column)).to_pandas()
