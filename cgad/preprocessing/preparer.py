"""From users' tables to prepared values: learnt once, then applied row by row."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.errors import DataError
from cgad.io.names import check_width, with_plain_names
from cgad.io.order import Order, in_time_order, time_order
from cgad.io.schema import Schema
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
        self, signals: Signals, encoder: Encoder, timeline: Timeline, lively: Array
    ) -> None:
        self.signals = signals
        self.schema = timeline.schema
        """For the reader, so that a short scoring file is read as the training files were."""
        self._encoder = encoder
        self._timeline = timeline
        self._config = timeline.config
        self._lively = lively
        self._constant = np.flatnonzero(signals.of_kind("constant"))
        self._empty = signals.of_kind("empty")
        self._text = np.flatnonzero([name in encoder.states for name in signals.names])
        self._placement: matching.Placement | None = None

    @classmethod
    def fit(cls, frames: Sequence[pd.DataFrame], config: DataConfig) -> tuple[Self, Runs]:
        """Learn the signals from normal runs, and prepare those runs."""
        read = [Schema.of(frame) for frame in frames]
        frames = [in_time_order(with_plain_names(frame), config) for frame in frames if len(frame)]
        if not frames:
            raise DataError("Too few rows: the training data has none. Give a longer recording.")
        names = roles.candidates(frames, config)
        roles.check_upright(frames, names, config)
        check_width(len(names), "The training data")
        encoder = Encoder(
            styles={name: style for each in read for name, style in each.styles.items()}
        )
        found = _measure(frames, names, encoder, config)
        scalings = [scaling for scaling, _ in found.values()]
        kinds, *numbers = zip(*scalings, strict=True)
        signals = Signals(tuple(found), kinds, *map(np.array, numbers))
        encoder.states = {name: codes for name, codes in encoder.states.items() if name in found}
        encoder.styles = {name: style for name, style in encoder.styles.items() if name in found}
        order = next((each.order for each in read if each.order), None)
        schema = Schema(signals.names, tuple(encoder.states), encoder.styles, order)
        lively = np.array([moves for _, moves in found.values()])
        self = cls(signals, encoder, Timeline.fit(frames, config, schema), lively)
        return self, self._prepare_runs(frames)

    def _prepare_runs(self, frames: Sequence[pd.DataFrame]) -> Runs:
        shape = (sum(map(len, frames)), len(self.signals))
        values, observed = np.empty(shape), np.empty(shape, dtype=bool)
        block = max(_BLOCK_CELLS // shape[1], 1)
        bounds, offset, infinite = [], 0, np.zeros(shape[1], dtype=bool)
        for frame in frames:
            positions = matching.positions_of(self.signals.names, frame.columns.tolist())
            starts = {0, *self.run_starts(frame, {}).tolist()}
            bounds += [offset + start for start in sorted(starts)]
            for top in range(0, len(frame), block):
                raw = self._encoder.table(
                    frame.iloc[top : top + block], self.signals.names, positions, {}
                )
                infinite |= np.isinf(raw).any(axis=0)
                rows = slice(offset + top, offset + top + len(raw))
                values[rows], observed[rows] = self._scale(raw)
            offset += len(frame)
        for remark in matching.on_infinities(self.signals, infinite[None]):
            note(remark)
        data = Runs(values, observed, np.array([*bounds, offset]), self.signals)
        for run in data.slices():
            _hold(values[run], observed[run], np.zeros(shape[1]))
        return data

    def state_dict(self) -> StateDict:
        return {
            "signals": self.signals.state_dict(),
            "states": [[name, list(codes)] for name, codes in self._encoder.states.items()],
            "habits": self.schema.state_dict(),
            "steps": list(self._timeline.steps),
            "lively": self._lively.tolist(),
        }

    @classmethod
    def load(cls, tree: StateDict, config: DataConfig) -> Self:
        schema = Schema.load(tree["habits"])
        states = {
            name: {state: float(code) for code, state in enumerate(seen)}
            for name, seen in tree["states"]
        }
        timeline = Timeline(config, schema, tree["steps"])
        return cls(
            Signals.load(tree["signals"]),
            Encoder(states, schema.styles),
            timeline,
            np.array(tree["lively"], dtype=bool),
        )

    def order(self, frame: pd.DataFrame) -> Order | None:
        """How to put rows in time order for scoring, and their scores back. None if they are."""
        return (
            time_order(with_plain_names(frame), self._config, self.schema)
            if len(frame) > 1
            else None
        )

    def run_starts(self, frame: pd.DataFrame, state: StateDict) -> Array:
        """The rows at which a new run begins. ``state`` is carried from chunk to chunk."""
        return self._timeline.run_starts(with_plain_names(frame), state)

    def raw(self, frame: pd.DataFrame) -> Array:
        """[rows, signals] in the user's units, NaN in a gap; text states as their codes."""
        values = self._encoder.table(frame, self.signals.names, self._locate(frame).positions, {})
        values[np.isinf(values)] = np.nan
        return values

    def transform(self, frame: pd.DataFrame, state: StateDict) -> tuple[Array, Array]:
        """The prepared values of the next rows of a run, and where they were observed."""
        _, positions, remarks = self._locate(frame)
        odd: dict[str, str] = {}
        raw = self._encoder.table(frame, self.signals.names, positions, odd)
        remarks = [
            *remarks,
            *matching.on_infinities(self.signals, np.isinf(raw)),
            *matching.on_dead_sensors(self.signals, raw, positions >= 0, self._lively),
        ]
        keyed = [*zip(remarks, remarks, strict=True), *matching.on_cells(odd, self.schema.states)]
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
    if len(values) == 1:
        np.copyto(values[0], before, where=~observed[0])
        return
    for signal in np.flatnonzero(~observed.all(axis=0)):
        last_seen = np.maximum.accumulate(np.arange(1, len(values) + 1) * observed[:, signal])
        values[:, signal] = np.append(before[signal], values[:, signal])[last_seen]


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
    found, impostors = {}, {}
    for name, parts in columns.items():
        values = np.concatenate([encoder.column(name, part, {}) for part in parts])
        if not config.signals and (role := roles.impostor(name, values, encoder.states.get(name))):
            impostors[name] = role
            continue
        scaling = measure(values)
        if name in encoder.states and scaling.kind == "continuous":
            scaling = scaling._replace(kind="state")
        values = values[np.isfinite(values)]
        repeats = int(np.count_nonzero(values[1:] == values[:-1]))
        found[name] = scaling, scaling.kind == "continuous" and repeats < 0.1 * len(values)
    roles.note_impostors(impostors)
    if all(scaling.kind == "empty" for scaling, _ in found.values()):
        raise DataError(
            f"There is no signal to learn from: the columns {listing(frames[0].columns)} are "
            "empty or have other roles. Check the file, data.signals and data.ignore."
        )
    for kind, tell in (("empty", note), ("constant", inform)):
        if idle := [name for name, (scaling, _) in found.items() if scaling.kind == kind]:
            tell(f"Signals that are {kind} in training: {listing(idle)}.")
    return found
