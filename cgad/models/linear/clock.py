"""The clock as a parent: where each row lies in the hour, the day, the week or a found cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cgad.core.series import Array, Runs, StateDict
from cgad.models.linear.cycle import LEAST_CYCLES, MOST_CYCLES, Cycle
from cgad.stats.jit import compiled

HOUR, DAY, WORKING_WEEK, WEEK, CYCLE = range(5)
"""The clock's columns. The working week is the time of day, with weekends told from weekdays."""
CLOCKS = CYCLE + MOST_CYCLES

_DAY = 86_400
_SECONDS = np.array([3600, _DAY, 2 * _DAY, 7 * _DAY])
_MOST_BINS = np.array([360, 1440, 2880, 2016])
"""Ten seconds of the hour, a minute of the day and five minutes of the week."""
_MONDAY = 4 * _DAY
"""The first Monday of 1970, which began on a Thursday."""


@dataclass(frozen=True)
class Clock:
    """Turns local times, or the signals that show a cycle, into the numbers of bins."""

    step: float = 0.0
    """The sampling interval in seconds; 0 without timestamps."""
    cycles: Sequence[Cycle] = ()

    @classmethod
    def of(cls, data: Runs) -> Self:
        steps = np.zeros(0) if data.clock is None else np.diff(data.clock)
        steps = steps[steps > 0]
        return cls(float(np.median(steps)) if len(steps) else 0.0)

    @cached_property
    def bins(self) -> Array:
        """[CLOCKS], how many bins each column has: one for each row of a period, up to a bound."""
        bins = np.minimum(_SECONDS // (self.step or np.inf), _MOST_BINS)
        found = [cycle.bins for cycle in self.cycles]
        return np.r_[bins, found, [0] * (MOST_CYCLES - len(found))].astype(int)

    def columns(
        self, values: Array, observed: Array, times: Array | None, state: StateDict
    ) -> Array:
        """[rows, CLOCKS] for the next rows of a run, NaN where unknown."""
        columns = np.empty((len(values), CLOCKS))
        columns.fill(np.nan)
        if self.step and times is not None:
            # Half a step keeps a timestamp that comes a little early in its own bin.
            _calendar(times, self.step / 2, self.bins, columns)
        for at, cycle in enumerate(self.cycles, CYCLE):
            columns[:, at] = cycle.phases(values, observed, state.setdefault(str(at), {}))
        return columns

    def shown(self, columns: Array) -> list[int]:
        """The columns with at least two bins, each of which training passed often enough."""
        found = []
        for at in np.flatnonzero(self.bins >= 2).tolist():
            bins = columns[np.isfinite(columns[:, at]), at].astype(int)
            visits = np.bincount(bins[np.diff(bins, prepend=-1) != 0])
            if (
                np.count_nonzero(visits) > 1
                and np.quantile(visits[visits > 0], 0.2) >= LEAST_CYCLES
            ):
                found.append(at)
        return found

    def state_dict(self) -> StateDict:
        return {"step": self.step, "cycles": [cycle._asdict() for cycle in self.cycles]}

    @classmethod
    def load(cls, stored: StateDict) -> Self:
        return cls(stored["step"], [Cycle(**cycle) for cycle in stored["cycles"]])


@compiled(error_model="numpy")
def _calendar(times: Array, ahead: float, bins: Array, columns: Array) -> None:
    for row in range(len(columns)):
        week = (times[row] + ahead - _MONDAY) % _SECONDS[WEEK]
        day = week % _DAY
        working = day + _DAY * (week >= 5 * _DAY)
        for at, seconds in enumerate((day % _SECONDS[HOUR], day, working, week)):
            columns[row, at] = np.floor(seconds * bins[at] / _SECONDS[at])
