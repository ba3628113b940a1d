"""Which cells of a window each mechanism reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.models.base import LARGEST
from cgad.stats.regression import Variable, lagged
from cgad.stats.sampling import thin

WINDOW = 32
"""The rows of each parent that a temporal convolution reads. Stored models depend on it."""


@dataclass(frozen=True)
class Inputs:
    """The cells of several mechanisms, the members, padded to one width.

    Each member has its parents, then padding, and last its target. Padding repeats the target's
    cell and is given no weight.
    """

    columns: Array
    """[members, width + 1]"""
    lags: Array
    """[members, width + 1]"""
    counts: Array
    """[members], the number of parents."""
    strict: Array
    """[members], True where a row with a parent in a gap is not scored."""

    @classmethod
    def of(cls, targets: Sequence[int], parents: Sequence[Sequence[Variable]]) -> Self:
        counts = np.array([len(cells) for cells in parents])
        width = max(1, counts.max())
        cells = np.array(
            [
                [*own, *[(target, 0)] * (width + 1 - len(own))]
                for target, own in zip(targets, parents, strict=True)
            ]
        )
        return cls(cells[..., 0], cells[..., 1], counts, np.ones(len(counts), dtype=bool))

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, members: Array) -> Self:
        return type(self)(**{name: part[members] for name, part in self.state_dict().items()})

    @property
    def targets(self) -> Array:
        return self.columns[:, -1]

    @cached_property
    def history(self) -> int:
        return int(self.lags.max())

    @cached_property
    def needed(self) -> tuple[Array, Array]:
        """The columns and lags of the cells that must be observed for a row to be scored."""
        strict = self.strict[:, None]
        return np.where(strict, self.columns, self.columns[:, -1:]), self.lags * strict

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The [variables, 2] different cells, and where each cell lies among them."""
        cells = np.column_stack([self.columns.ravel(), self.lags.ravel()])
        variables, places = np.unique(cells, axis=0, return_inverse=True)
        return variables, places.reshape(self.columns.shape)

    def without_lags(self) -> Self:
        """The same cells, as they lie in the rows that ``lagged`` gives."""
        return replace(self, columns=self._distinct[1], lags=np.zeros_like(self.lags))

    def lagged(self, data: Runs, mask: Array) -> Runs:
        """The masked rows with a column for each different cell, so that none needs a window."""
        (columns, lags), rows = self._distinct[0].T, np.flatnonzero(mask)[:, None]
        cells = np.maximum(rows - lags, 0), columns
        observed = data.observed[cells] & (data.age()[rows] >= lags)
        return Runs(data.values[cells], observed, np.array([0, len(rows)]), data.signals)

    def needing(self, column: int) -> Array:
        """The other targets that cannot be scored without this column."""
        return self.targets[(self.needed[0] == column).any(axis=1) & (self.targets != column)]

    def allowing_for_gaps(self, data: Runs) -> Self:
        """Accept held values of the parents for members that would lose most rows otherwise."""
        everything = np.ones(len(data), dtype=bool)
        old = data.age() >= self.history
        complete = np.array([len(rows) for rows in self._usable(data, everything)])
        present = data.observed[old].sum(axis=0)[self.targets]
        return replace(self, strict=2 * complete >= present)

    def _usable(self, data: Runs, mask: Array, most: int | None = None) -> list[Array]:
        """For each member, the masked rows that it can score, thinned evenly to ``most``."""
        age, gappy = data.age(), ~np.asarray(data.observed.all(axis=0))
        usable, observed = [], cache(lambda column: data.observed[:, column].copy())
        for reach, columns, lags in zip(self.lags.max(axis=1), *self.needed, strict=True):
            complete = mask & (age >= reach)
            for column, lag in set(zip(columns[gappy[columns]], lags[gappy[columns]], strict=True)):
                complete[lag:] &= observed(column)[: max(len(data) - lag, 0)]
            rows = np.flatnonzero(complete)
            usable.append(rows if most is None else thin(rows, most))
        return usable

    def samples(self, data: Runs, mask: Array, most: int) -> list[Array]:
        """For each member, [rows <= most, its parents + 1] from the masked rows, unpadded."""
        samples = []
        for member, rows in enumerate(self._usable(data, mask, most)):
            slots = self.slots(member)
            columns, lags = self.columns[member, slots], self.lags[member, slots]
            samples.append(lagged(data.values, list(zip(columns, lags, strict=True)), rows).T)
        return samples

    def slots(self, member: int) -> Array:
        """Where a member's parents and target lie among the padded cells."""
        return np.array([*range(self.counts[member]), self.columns.shape[1] - 1])

    def cells(self, windows: Array) -> Array:
        """[members, width + 1, rows] from [rows, any history, columns] windows."""
        return np.clip(windows.transpose(1, 2, 0)[-1 - self.lags, self.columns], -LARGEST, LARGEST)

    def scorable(self, seen: Array, age: Array) -> Array:
        """[members, rows], whether a member has what it needs."""
        columns, lags = self.needed
        present = seen.transpose(1, 2, 0)[-1 - lags, columns].all(axis=1)
        return present & (age >= self.lags.max(axis=1)[:, None])

    def state_dict(self) -> StateDict:
        return {name: getattr(self, name) for name in ("columns", "lags", "counts", "strict")}


def noise_floor(signals: Signals) -> Array:
    """[signals], the least spread of any density, so that none can collapse on repeated values.

    A measurement is no surer than its rounding. A state is exact, so a wrong one lies far out.
    """
    share = np.where(signals.of_kind("continuous"), 12**-0.5, 0.1)
    return np.where(signals.varying, np.maximum(share * signals.resolution, 1e-3), 0.01)
