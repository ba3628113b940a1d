"""Where one run ends and the next begins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cgad.config.data import DataConfig, microseconds
from cgad.core.notes import note
from cgad.core.series import Array, StateDict
from cgad.io.table import Table
from cgad.io.time.order import LONG_PAUSE, run_names

_ENOUGH_STEPS = 5


def spell(length: float) -> str:
    """Microseconds as a duration that the settings take."""
    units = {"d": 864e8, "h": 36e8, "min": 6e7, "s": 1e6}
    unit = next((unit for unit, size in units.items() if length >= size and not length % size), "s")
    return f"{length / units[unit]:.6f}".rstrip("0").rstrip(".") + unit


@dataclass(frozen=True)
class Timeline:
    """The sampling interval of the training rows, and the jumps that it makes a new run."""

    config: DataConfig
    steps: Sequence[float]
    """The short, usual and long step in microseconds (5%, 50%, 95%); empty with no times."""

    @classmethod
    def fit(cls, tables: Sequence[Table], config: DataConfig) -> Self:
        times = (table.times for table in tables)
        steps = np.concatenate([[], *(np.diff(run) for run in times if run is not None)])
        steps = steps[steps > 0]
        if not len(steps):
            return cls(config, [])
        short, usual, long = np.quantile(steps, [0.05, 0.5, 0.95], method="lower").tolist()
        if (np.abs(steps - usual) > 0.5 * usual).mean() > 0.2:
            note(
                f"The rows are unevenly spaced, mostly {spell(short)} to {spell(long)} apart, and "
                f"lags count rows. To even them out, set data.resample={spell(usual)}."
            )
        return cls(config, [short, usual, long])

    def mark_runs(self, table: Table, state: StateDict) -> Table:
        """The table with ``starts``: the rows at which the run column changes or the time jumps.

        ``state`` is carried from chunk to chunk.
        """
        starts = np.zeros(len(table), dtype=bool)
        if (named := run_names(table.frame, self.config)) and named[1]:
            codes, names = named
            starts[1:] = (np.diff(codes) != 0) & (codes[:-1] >= 0)
            starts[np.argmax(codes >= 0)] = state.get("run", names[0]) != names[0]
            state["run"] = names[codes[-1]]
        if (times := table.times) is not None:
            steps = times - np.append(state.get("time", times[0]), times[:-1])
            steps[starts] = 0
            state["time"] = int(times[-1])
            self._check_interval(steps, state)
            if (pauses := np.abs(steps) > self._max_gap).any():
                starts |= pauses
                note(
                    f"The time jumps by more than {spell(self._max_gap)} between some rows. Each "
                    "jump starts a new run; data.max_gap sets the limit."
                )
        return replace(table, starts=np.flatnonzero(starts))

    @property
    def _max_gap(self) -> float:
        if self.config.max_gap:
            return microseconds(self.config.max_gap)
        return LONG_PAUSE * self.steps[2] if self.steps else np.inf

    def _check_interval(self, steps: Array, state: StateDict) -> None:
        if steps.min() < 0 and not state.get("went back"):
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
