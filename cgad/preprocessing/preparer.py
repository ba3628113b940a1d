"""From users' tables to prepared values: learnt once, then applied row by row."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.errors import DataError
from cgad.io.columns.names import check_width
from cgad.io.reader import ordered_table
from cgad.io.schema import Schema
from cgad.io.table import Table
from cgad.preprocessing import matching, roles
from cgad.preprocessing.encoding import UNSEEN, Encoder
from cgad.preprocessing.scaling import Scaling, measure
from cgad.preprocessing.timeline import Timeline

CLIP = 1e6
"""No prepared value is further from 0, so that its square and more stay finite in float32."""

UNSEEN_STATE = 100.0
"""The prepared value of a state that training never showed."""

_SAME = 1e-12
"""A constant signal has not moved if it is this close, relative to its size."""

_BLOCK_CELLS = 500_000


class Preparer:
    """Turns tables into the finite, scaled values that the models work on."""

    def __init__(
        self, signals: Signals, schema: Schema, encoder: Encoder, timeline: Timeline, moving: Array
    ) -> None:
        self.signals = signals
        self.schema = schema
        """For the reader, so that a short scoring file is read as the training files were."""
        self._encoder = encoder
        self.timeline = timeline
        self._config = timeline.config
        self._moving = moving
        self._constant = np.flatnonzero(signals.of_kind("constant"))
        self._empty = signals.of_kind("empty")
        self._text = np.flatnonzero([name in encoder.states for name in signals.names])
        self._placement: matching.Placement | None = None

    @classmethod
    def fit(cls, runs: Sequence[Any], config: DataConfig) -> tuple[Self, Runs]:
        """Learn the signals from normal runs, each a ``Table`` or its source, and prepare them."""
        tables = [table for run in runs if len(table := ordered_table(run, config))]
        frames, read = [table.frame for table in tables], [table.schema for table in tables]
        if not frames:
            raise DataError("Too few rows: the training data has none. Give a longer recording.")
        names = roles.candidates(frames, config)
        roles.check_upright(frames, names, config)
        check_width(len(names), "The training data")
        encoder = Encoder(styles=dict(pair for each in read for pair in each.styles.items()))
        found = _measure(frames, names, encoder, config)
        scalings = [scaling for scaling, _ in found.values()]
        kinds, *numbers = zip(*scalings, strict=True)
        signals = Signals(tuple(found), kinds, *map(np.array, numbers))
        encoder.states = {name: codes for name, codes in encoder.states.items() if name in found}
        encoder.styles = {name: style for name, style in encoder.styles.items() if name in found}
        order = next((each.order for each in read if each.order), None)
        schema = Schema(signals.names, tuple(encoder.states), encoder.styles, order)
        moving = np.array([moves for _, moves in found.values()])
        self = cls(signals, schema, encoder, Timeline.fit(tables, config), moving)
        return self, self.prepare([self.timeline.mark_runs(table, {}) for table in tables], True)

    def prepare(self, tables: Sequence[Table], training: bool = False) -> Runs:
        """Whole tables as prepared runs. A ``training`` table may lack some of the signals."""
        shape = (sum(map(len, tables)), len(self.signals))
        values, observed = np.empty(shape), np.empty(shape, dtype=bool)
        block, bounds = max(_BLOCK_CELLS // shape[1], 1), [0]
        for table in tables:
            for start, end in pairwise(sorted({0, *table.starts, len(table)})):
                state: StateDict = {}
                for top in range(start, end, block):
                    part = table.frame.iloc[top : min(top + block, end)]
                    rows = slice(at := bounds[-1] + top - start, at + len(part))
                    values[rows], observed[rows] = self.transform(part, state, training)
                bounds.append(bounds[-1] + end - start)
        return Runs(values, observed, np.array(bounds), self.signals)

    def state_dict(self) -> StateDict:
        return {
            "signals": self.signals.state_dict(),
            "states": [[name, list(codes)] for name, codes in self._encoder.states.items()],
            "habits": self.schema.state_dict(),
            "steps": list(self.timeline.steps),
            "lively": self._moving.tolist(),
        }

    @classmethod
    def load(cls, stored: StateDict, config: DataConfig) -> Self:
        schema = Schema.load(stored["habits"])
        states = {
            name: {state: float(code) for code, state in enumerate(seen)}
            for name, seen in stored["states"]
        }
        encoder, timeline = Encoder(states, schema.styles), Timeline(config, stored["steps"])
        moving = np.array(stored["lively"], dtype=bool)
        return cls(Signals.load(stored["signals"]), schema, encoder, timeline, moving)

    def raw(self, frame: pd.DataFrame) -> Array:
        """[rows, signals] in the user's units, NaN in a gap; text states as their codes."""
        values = self._encoder.table(frame, self.signals.names, self._locate(frame).positions, {})
        values[np.isinf(values)] = np.nan
        return values

    def transform(
        self, frame: pd.DataFrame, state: StateDict, training: bool = False
    ) -> tuple[Array, Array]:
        """The prepared values of the next rows of a run, and where they were observed."""
        names = self.signals.names
        placement = None if training else self._locate(frame)
        at = (
            placement.positions
            if placement
            else matching.positions_of(names, frame.columns.tolist())
        )
        odd: dict[str, str] = {}
        raw = self._encoder.table(frame, names, at, odd)
        remarks = list(matching.on_infinities(self.signals, np.isinf(raw)))
        if placement:
            dead = matching.on_dead_sensors(self.signals, raw, at >= 0, self._moving)
            remarks = [*placement.remarks, *remarks, *dead]
        cells = matching.on_cells(odd if placement else {}, self.schema.states)
        keyed = [*zip(remarks, remarks, strict=True), *cells]
        told = state.setdefault("told", [])
        for key, message in keyed:  # A run says each thing once.
            if key not in told and len(told) < 100:
                told.append(key)
                note(message)
        values, observed = self._scale(raw)
        _hold(values, observed, state.get("last", np.zeros(len(self.signals))))
        if len(values):
            state["last"] = values[-1].copy()
        return values, observed

    def _scale(self, values: Array) -> tuple[Array, Array]:
        """Scale raw values in place. Gaps are left for ``_hold``."""
        centre = self.signals.centre
        observed = np.isfinite(values)
        unseen = values[:, self._text] == UNSEEN
        with np.errstate(over="ignore", invalid="ignore"):
            values -= centre
            values /= self.signals.scale
        if len(self._text):
            values[:, self._text] = np.where(unseen, UNSEEN_STATE, values[:, self._text])
        if len(self._constant):
            moved = values[:, self._constant]
            same = np.abs(moved) <= _SAME * np.abs(centre[self._constant])
            values[:, self._constant] = np.where(same, 0.0, np.sign(moved))
        observed[:, self._empty] = False
        return np.clip(values, -CLIP, CLIP, out=values), observed

    def _locate(self, frame: pd.DataFrame) -> matching.Placement:
        placement = self._placement
        if placement is None or placement.columns != frame.columns.tolist():
            placement = self._placement = matching.place(self.signals, frame, self._config)
        return placement


def _hold(values: Array, observed: Array, before: Array) -> None:
    """Fill each gap, in place, with the last value seen."""
    if len(values) == 1 or observed.all():
        np.copyto(values, before, where=~observed)
        return
    gappy = ~observed.all(axis=0)
    known = np.vstack([before[gappy], np.where(observed[:, gappy], values[:, gappy], np.nan)])
    values[:, gappy] = pd.DataFrame(known).ffill().to_numpy()[1:]


def _measure(
    frames: Sequence[pd.DataFrame], names: Sequence[str], encoder: Encoder, config: DataConfig
) -> dict[str, tuple[Scaling, bool]]:
    """For each column that is a signal, its scaling and whether it changes on most rows."""
    places = np.array([matching.positions_of(names, frame.columns.tolist()) for frame in frames])
    columns = {
        name: [frame.iloc[:, at] for frame, at in zip(frames, place, strict=True) if at >= 0]
        for name, place in zip(names, places.T, strict=True)
    }
    if partial := [name for name, parts in columns.items() if len(parts) < len(frames)]:
        note(f"Some runs lack these columns, which count as gaps there: {listing(partial)}.")
    encoder.learn(columns.items(), config)
    found, non_signals = {}, {}
    for name, parts in columns.items():
        values = np.concatenate([encoder.column(name, part, {}) for part in parts])
        states = encoder.states.get(name)
        if not config.signals and (role := roles.non_signal_role(name, values, states)):
            non_signals[name] = role
            continue
        scaling = measure(values)
        if name in encoder.states and scaling.kind == "continuous":
            scaling = scaling._replace(kind="state")
        values = values[np.isfinite(values)]
        repeats = int(np.count_nonzero(values[1:] == values[:-1]))
        found[name] = scaling, scaling.kind == "continuous" and repeats < 0.1 * len(values)
    roles.note_non_signals(non_signals)
    if all(scaling.kind == "empty" for scaling, _ in found.values()):
        raise DataError(
            f"There is no signal to learn from: the columns {listing(frames[0].columns)} are "
            "empty or have other roles. Check the file, data.signals and data.ignore."
        )
    for kind, tell in (("empty", note), ("constant", inform)):
        if idle := [name for name, (scaling, _) in found.items() if scaling.kind == kind]:
            tell(f"Signals that are {kind} in training: {listing(idle)}.")
    return found
