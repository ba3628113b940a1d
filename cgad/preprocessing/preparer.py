"""From users' tables to prepared values: learnt once, then applied row by row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.core.series import Array, Rows, Runs, Signals, StateDict
from cgad.errors import DataError
from cgad.io.columns.names import names_of
from cgad.io.conform import common_schema
from cgad.io.periods import Period, apply_periods, read_periods
from cgad.io.reader import ordered_table
from cgad.io.schema import Schema
from cgad.io.table import RowIndex, Table, few_cells
from cgad.preprocessing import matching
from cgad.preprocessing.dropouts import SILENT_ROWS, STUCK_ROWS, Dropouts
from cgad.preprocessing.encoding import Encoder
from cgad.preprocessing.profiles import Profiler
from cgad.preprocessing.rounding import find_rounding, prepared_rounding
from cgad.preprocessing.scaler import CLIP, Scaler
from cgad.preprocessing.timeline import Timeline
from cgad.preprocessing.transforms import Transform, Transforms

PREPARED_CELLS = 500_000
"""So many cells are prepared at once: enough that slicing the table costs little beside it."""


@dataclass(eq=False)
class Preparer:
    """Turns tables into the finite, scaled values that the models work on."""

    signals: Signals
    schema: Schema
    """For the reader, so that a short scoring file is read as the training files were."""
    encoder: Encoder
    timeline: Timeline
    transforms: Transforms
    decimals: Array
    """[signals], the decimals of the training values. 0 turns off the guard for rounding."""
    limits: Array
    """[2, signals], after how many rows each signal counts as silent, and as stuck."""
    findings: Sequence[str] = ()
    """Sentences on what was recognised in training."""
    periods: Sequence[Period] = ()
    """The periods of training that were given as times, and so hold for later data too."""

    def __post_init__(self) -> None:
        self._constant = np.flatnonzero(self.signals.of_kind("constant"))
        self._scaler = Scaler.of(self.signals, self.encoder.states)
        self._placement: matching.Placement | None = None

    @classmethod
    def fit(cls, runs: Sequence[Any], config: DataConfig) -> tuple[Self, Runs]:
        """Learn the signals from normal runs, each a ``Table`` or its source, and prepare them."""
        tables = [table for run in runs if len(table := ordered_table(run, config))]
        if not tables:
            raise DataError("Too few rows: the training data has none. Give a longer recording.")
        tables, written = common_schema(tables)
        encoder = Encoder(styles=written.styles)
        timeline, periods = Timeline.fit(tables, config), read_periods(config, written)
        tables = [timeline.mark_runs(table, {}) for table in tables]
        timeline.note_jumps(tables)
        tables = _some_left(apply_periods(tables, periods))
        found = Profiler(tables, RowIndex.of(tables), encoder, config, timeline.step)
        signals, each = found.signals(), found.profiles
        encoder.states = {name: codes for name, codes in encoder.states.items() if name in each}
        styles = {name: style for name, style in encoder.styles.items() if name in each}
        schema = replace(written, names=signals.names, states=tuple(encoder.states), styles=styles)
        schema = _with_units(schema, config)
        encoder.styles = schema.styles
        self = cls(
            signals,
            schema,
            encoder,
            timeline,
            Transforms([profile.transform for profile in each.values()], timeline.step),
            np.array([profile.decimals for profile in each.values()]),
            np.array([profile.limits for profile in each.values()]).T,
            found.findings,
            [period for period in periods if period.axis != "row"],
        )
        return self, self.prepare(tables, training=True)

    def prepare_normal(self, tables: Sequence[Table], periods: Sequence[Period] = ()) -> Runs:
        """New normal data as prepared runs, under these periods or else those of training."""
        self.timeline.note_jumps(tables)
        tables = _some_left(apply_periods(tables, periods or self.periods, strict=bool(periods)))
        data = self.prepare(tables)
        state: StateDict = {}
        for _, rows in data.blocks():
            self.dropouts.watch(data.rows(rows), None, state)
        return data

    def prepare(self, tables: Sequence[Table], training: bool = False) -> Runs:
        """Whole tables as prepared runs, row for row."""
        index = RowIndex.of(tables)
        shape = (index.bounds[-1], len(self.signals))
        values, observed = np.empty(shape), np.empty(shape, dtype=bool)
        block, done = max(PREPARED_CELLS // shape[1], 1), 0
        for table in tables:
            for run in table.runs():
                state: StateDict = {}
                for top in range(run.start, run.stop, block):
                    part = table.take(slice(top, min(top + block, run.stop)))
                    rows, done = slice(done, done + len(part)), done + len(part)
                    values[rows], observed[rows], *_ = self.transform(part, state, training)
        context = index.clock, index.normal, index.origin
        return Runs(values, observed, index.bounds, self.signals, *context)

    def state_dict(self) -> StateDict:
        return {
            "signals": self.signals.state_dict(),
            "states": [[name, list(codes)] for name, codes in self.encoder.states.items()],
            "habits": self.schema.state_dict(),
            "steps": list(self.timeline.steps),
            "zone": [self.timeline.zone, self.timeline.offsets],
            "transforms": [
                [at, one._asdict()]
                for at, one in enumerate(self.transforms.each)
                if one != Transform()
            ],
            "decimals": self.decimals,
            "limits": self.limits,
            "findings": self.findings,
            "periods": self.periods,
        }

    @classmethod
    def load(cls, stored: StateDict, config: DataConfig) -> Self:
        """Format 1 has no key after ``steps``, and in their place which signals always move."""
        signals, schema = Signals.load(stored["signals"]), Schema.load(stored["habits"])
        states = {
            name: {state: float(code) for code, state in enumerate(seen)}
            for name, seen in stored["states"]
        }
        timeline = Timeline(config, stored["steps"], *stored.get("zone", ()))
        each = [Transform()] * len(signals)
        for at, fields in stored.get("transforms", ()):
            each[at] = Transform(**fields)
        if (limits := stored.get("limits")) is None:
            limits = np.where([~signals.of_kind("empty"), stored["lively"]], STUCK_ROWS, np.inf)
        return cls(
            signals,
            schema,
            Encoder(states, schema.styles, schema.plain),
            timeline,
            Transforms(each, timeline.step),
            stored.get("decimals", np.zeros(len(signals), dtype=np.int64)),
            limits,
            stored.get("findings", ()),
            [Period(*period) for period in stored.get("periods", ())],
        )

    def with_config(self, config: DataConfig) -> Self:
        schema, timeline = _with_units(self.schema, config), replace(self.timeline, config=config)
        encoder = replace(self.encoder, styles=schema.styles)
        return replace(self, schema=schema, encoder=encoder, timeline=timeline)

    @cached_property
    def dropouts(self) -> Dropouts:
        """The watch for missing data. A pause counts like as many empty rows."""
        timeline = self.timeline
        pause = SILENT_ROWS * timeline.steps[2] if timeline.steps else np.inf
        return Dropouts(self.signals, self.limits, pause, timeline.max_gap)

    @cached_property
    def lossless(self) -> Array:
        """[signals], the size below which a prepared value tells what was read."""
        return np.where(self.signals.of_kind("constant"), 1.0, CLIP)

    def raw(self, frame: pd.DataFrame) -> Array:
        """[rows, signals] in the user's units, NaN in a gap; text states as their codes."""
        positions = self._locate(frame).positions
        values = self.encoder.table(frame, few_cells(frame), self.signals.names, positions, {})
        values[np.isinf(values)] = np.nan
        self.transforms.drop_sentinels(values)
        return values

    def shown(self, table: Table) -> Array:
        """``raw``, with the rate of each counter and trend, to set beside ``Signals.to_raw``."""
        values, rates = self.raw(table.frame), self.transforms.rates
        for run in table.runs() if len(rates) else ():
            times = None if table.times is None else table.times[run]
            values[run, rates] = self.transforms.apply(values[run].copy(), times, {})[:, rates]
        return values

    def transform(self, table: Table, state: StateDict, training: bool = False) -> Rows:
        """Prepare the next rows of a run. A ``training`` table may lack some of the signals."""
        width = len(self.decimals)
        if not len(table):
            return Rows(np.empty((0, width)), np.empty((0, width), dtype=bool))
        raw, memory = self._read(table, state, training), state.setdefault("rounding", {})
        found = None if training else find_rounding(raw, self.decimals, memory)
        rounding = prepared_rounding(found, self.signals, memory) if found else None
        values = self.transforms.apply(raw, table.times, state.setdefault("transforms", {}))
        if "last" not in state:
            state["last"] = np.zeros(width)
        observed = self._scaler.apply(values, rounding, state["last"])
        if rounding is not None:
            rounding[:, self._constant] = 0
            rounding = rounding if rounding.any() else None
        return Rows(values, observed, table.clock, rounding)

    def _read(self, table: Table, state: StateDict, training: bool) -> Array:
        """``raw``, with a note on whatever is amiss. A run says each thing once."""
        names, frame = self.signals.names, table.frame
        remarks: list[str] = []
        if training:
            positions = matching.positions_of(names, frame.columns.tolist())
        else:
            _, positions, remarks = self._locate(frame)
        odd: dict[str, str] = {}
        raw = self.encoder.table(frame, table.cells, names, positions, odd)
        if np.count_nonzero(infinite := np.isinf(raw)):
            remarks = [*remarks, matching.on_infinities(self.signals, infinite)]
            raw[infinite] = np.nan
        sentinels = self.transforms.drop_sentinels(raw)
        keyed = [(remark, remark) for remark in remarks]
        if (odd or sentinels) and not training:
            keyed += [
                *matching.on_cells(odd, self.schema.states),
                *matching.on_sentinels(names, sentinels),
            ]
        told = state.setdefault("told", [])
        for key, message in keyed:
            if key not in told and len(told) < 100:
                told.append(key)
                note(message)
        return raw

    def _locate(self, frame: pd.DataFrame) -> matching.Placement:
        placement = self._placement
        if placement is None or placement.columns != names_of(frame):
            placement = self._placement = matching.place(self.signals, frame, self.timeline.config)
        return placement


def _with_units(schema: Schema, config: DataConfig) -> Schema:
    if unknown := [name for name in config.units if name not in schema.names]:
        note(f"There is no signal {listing(unknown)} to give a unit. Check data.units.")
    return schema.with_units(config.units)


def _some_left(tables: Sequence[Table]) -> list[Table]:
    if not (left := [table for table in tables if len(table)]):
        raise DataError("Too few rows: none is left. Give a longer recording, or fewer periods.")
    return left
