"""The sampling interval, where one run ends and the next begins, and the local time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cgad.config.data import DataConfig, microseconds
from cgad.core.durations import spell_duration
from cgad.core.notes import note
from cgad.core.series import Array, StateDict
from cgad.io.table import Table
from cgad.io.time import local
from cgad.io.time.dates import SECOND
from cgad.io.time.order import LONG_PAUSE, run_names
from cgad.stats.jit import compiled, readable

_ENOUGH_STEPS = 5


def spell(length: float) -> str:
    """Microseconds as a duration that the settings take."""
    return spell_duration(length / SECOND, "")


@dataclass(frozen=True)
class Timeline:
    """The sampling interval of the training rows, and what local time is for them."""

    config: DataConfig
    steps: Sequence[float]
    """The short, usual and long step in microseconds (5%, 50%, 95%); empty with no times."""
    zone: str | None = None
    """The zone of the training times, if it has a name."""
    offsets: local.Offsets = ()
    """Else the offsets from UTC that they had."""

    @classmethod
    def fit(cls, tables: Sequence[Table], config: DataConfig) -> Self:
        times = (table.times for table in tables)
        steps = np.concatenate([[], *(np.diff(run) for run in times if run is not None)])
        steps = steps[steps > 0]
        if not len(steps):
            return cls(config, [], *_training_zone(tables))
        short, usual, long = np.quantile(steps, [0.05, 0.5, 0.95], method="lower").tolist()
        if (np.abs(steps - usual) > 0.5 * usual).mean() > 0.2:
            note(
                f"The rows are unevenly spaced, mostly {spell(short)} to {spell(long)} apart, and "
                f"lags count rows. To even them out, set data.resample={spell(usual)}."
            )
        return cls(config, [short, usual, long], *_training_zone(tables))

    def mark_runs(self, table: Table, state: StateDict) -> Table:
        """The table with its ``starts``, ``pauses`` and ``clock``.

        A run starts where the run column changes or the time jumps. ``state`` is carried from
        chunk to chunk.
        """
        starts, steps = np.zeros(len(table.labels), dtype=bool), None
        if (named := run_names(table.frame, self.config)) and named[1]:
            codes, names = named
            starts[1:] = (np.diff(codes) != 0) & (codes[:-1] >= 0)
            starts[np.argmax(codes >= 0)] = state.get("run", names[0]) != names[0]
            state["run"] = names[codes[-1]]
        if (times := table.times) is not None:
            steps, before = np.empty(len(times), dtype=np.int64), state.get("time", times[0])
            state["time"], back = _pauses(times, before, self.max_gap, steps, starts)
            self._check_interval(steps, back, state)
        return table.marked(starts.nonzero()[0], steps, self._clock(table))

    def note_jumps(self, tables: Sequence[Table]) -> None:
        """For normal data. New data has each jump noted with its times."""
        if any(t.pauses is not None and np.abs(t.pauses).max() > self.max_gap for t in tables):
            note(
                f"The time jumps by more than {spell(self.max_gap)} between some rows. Each "
                "jump starts a new run; data.max_gap sets the limit."
            )

    @property
    def step(self) -> float:
        """The usual sampling interval in microseconds, 0 if there is none."""
        return self.steps[1] if self.steps else 0.0

    @cached_property
    def max_gap(self) -> float:
        """A longer pause, in microseconds, starts a new run."""
        if self.config.max_gap:
            return microseconds(self.config.max_gap)
        return LONG_PAUSE * self.steps[2] if self.steps else np.inf

    def _clock(self, table: Table) -> Array | None:
        """Times without a zone are local already. Others go to the zone of the model."""
        if table.times is None or not table.dated:
            return None
        if table.zone is None:
            return table.times / SECOND
        if zone := self.config.timezone or self.zone:
            return np.asarray(table.times + local.zone_offsets(table.times, zone)) / SECOND
        ahead = local.own_offsets(table.times, table.zone, table.schema.offsets)
        if self.offsets and all(offset for _, offset in self.offsets):
            # Training was never in UTC, so times that are were merely exported in it.
            ahead = np.where(ahead == 0, local.offsets_at(table.times, self.offsets), ahead)
        return np.asarray(table.times + ahead) / SECOND

    def _check_interval(self, steps: Array, back: bool, state: StateDict) -> None:
        if back and not state.get("went back"):
            state["went back"] = True
            note("The time goes back between some rows. They are taken in the order given.")
        first = state.setdefault("steps", [])
        if not self.steps or len(first) >= _ENOUGH_STEPS:
            return
        forward = steps[steps > 0]
        seen = np.append(first, forward)
        first += forward[:_ENOUGH_STEPS].tolist()
        if len(seen) < _ENOUGH_STEPS:
            return
        if not self.steps[0] / 1.4 <= (usual := np.median(seen)) <= self.steps[2] * 1.4:
            note(
                f"The rows are {spell(usual)} apart, and the model was trained at a sampling "
                f"interval of {spell(self.steps[1])}, so its scores may mislead. Set "
                f"data.resample={spell(self.steps[1])}, or train at this rate."
            )


@compiled(f"Tuple((i8, b1))({readable('i8', 1)}, i8, f8, i8[::1], b1[::1])")
def _pauses(
    times: Array, before: int, max_gap: float, steps: Array, starts: Array
) -> tuple[int, bool]:
    """Fill in ``steps`` and add to ``starts``. Gives the last time, and whether any goes back."""
    back = False
    for row in range(len(times)):
        step = steps[row] = 0 if starts[row] else times[row] - before
        starts[row] |= abs(step) > max_gap
        before, back = times[row], back or step < 0
    return before, back


def _training_zone(tables: Sequence[Table]) -> tuple[str | None, local.Offsets]:
    offsets: local.Offsets = ()
    for table in tables:
        if table.times is None or table.zone is None:
            continue
        if not (offsets or table.schema.offsets) and (name := local.zone_name(table.zone)):
            return name, ()
        ahead = local.own_offsets(table.times, table.zone, table.schema.offsets)
        offsets = local.offset_changes(table.times, ahead, offsets)
    return ("UTC", ()) if offsets and not any(ahead for _, ahead in offsets) else (None, offsets)
