"""What a search is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cgad.core import notes
from cgad.core.series import Array, Runs
from cgad.errors import DataError
from cgad.stats.regression import Variable

FEWEST_ROWS = 8
_PLENTY_OF_ROWS = 200


class Edge(NamedTuple):
    """A link between the signals at two positions of a problem.

    A same-row link whose direction is unknown is given once, with ``oriented`` false.
    """

    source: int
    target: int
    lag: int
    weight: float
    oriented: bool = True
    confidence: float = 1.0
    firm: bool = True
    """False if the data only lean towards its direction: it is used so, and listed unoriented."""

    @property
    def ways(self) -> list[tuple[int, int, int]]:
        """(source, target, lag), and its reverse if the direction is unknown."""
        return [self[:3], *[(self.target, self.source, self.lag)] * (not self.oriented)]


@dataclass(frozen=True)
class Problem:
    """The signals among which links are sought. It holds no copy of the data."""

    data: Runs
    columns: Array
    """[signals], the positions in ``data`` of the signals searched."""
    allowed: Array
    """[source, target, lag], False where no link may be."""
    seed: int = 0

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def names(self) -> list[str]:
        return [self.data.signals.names[at] for at in self.columns]

    @property
    def max_lag(self) -> int:
        return int(self.allowed.shape[2]) - 1

    def past(self, signal: int) -> set[Variable]:
        """The signal at every lag searched but 0."""
        return {(signal, lag) for lag in range(1, self.max_lag + 1)}

    def parents(self, edges: list[Edge], both_ways: bool) -> list[set[Variable]]:
        """Each signal's parents. An edge without a direction counts both ways, or not at all."""
        parents: list[set[Variable]] = [set() for _ in self.columns]
        for edge in edges:
            for source, target, lag in edge.ways if edge.oriented or both_ways else ():
                parents[target].add((source, lag))
        return parents

    def rows(self, depth: int) -> Array:
        """The rows that have ``depth`` earlier rows in their own run.

        Filled gaps look like signals that stand still, so windows with a gap are left out,
        unless that would cost more than half of them.
        """
        rows = np.flatnonzero(self.data.age() >= depth)
        gaps = np.cumsum(np.r_[0, ~self.data.observed[:, self.columns].all(axis=1)])
        whole = rows[gaps[rows + 1] == gaps[rows - depth]]
        return whole if len(whole) >= max(len(rows) / 2, FEWEST_ROWS) else rows

    def lagged(self, rows: Array, depth: int) -> Array:
        """[rows, (depth + 1) * width]: signal i, ``lag`` rows ago, is column lag * width + i."""
        values = self.data.values
        return np.hstack([values[rows - lag].take(self.columns, 1) for lag in range(depth + 1)])

    def standardised(self, rows: Array) -> tuple[Array, Array]:
        """``lagged`` to the largest lag, in deviations; and a mask of the columns that move."""
        values = self.lagged(rows, self.max_lag)
        moves = np.ptp(values, axis=0) > 0
        return (values - values.mean(axis=0)) / np.where(moves, values.std(axis=0), 1), moves


def supported_lag(data: Runs, max_lag: int, reach: int) -> int:
    """The longest lag, up to ``max_lag``, for which enough rows have ``reach`` times that past."""
    if len(data) < FEWEST_ROWS:
        raise DataError(
            f"Finding a graph takes at least {FEWEST_ROWS} rows, and there are {len(data)}. "
            "Give more normal data, or a known graph."
        )
    enough = max(FEWEST_ROWS, min(len(data) // 4, _PLENTY_OF_ROWS))
    oldest = int(np.partition(data.age(), -enough)[-enough])
    lag = min(max_lag, oldest // reach)
    if lag < max_lag:
        notes.note(
            f"The runs are too short to search lags up to {max_lag}, so the search stops at {lag}."
        )
    return lag
