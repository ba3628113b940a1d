"""The residuals of many small regressions, exact even where inputs are missing."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cgad.stats.jit import compiled
from cgad.stats.regression import Regression, Variable

_TILE = 64
"""So many rows of residuals stay in the first cache while each regression writes its column."""


class StackedRegressions(NamedTuple):
    """Regressions padded to one size. Variable 0 of each is its target."""

    sizes: NDArray
    """[regressions]"""
    variables: NDArray
    """[regressions, variables, 2]: signal and lag."""
    mean: NDArray
    """[regressions, variables]"""
    precision: NDArray
    """[regressions, variables, variables], the inverse of their covariance."""

    @classmethod
    def of(cls, fits: Sequence[tuple[Sequence[Variable], Regression]], fit: int) -> Self:
        """Gather fit 0 of each regression (from all rows), or one that left out a fold."""
        sizes = np.array([len(variables) for variables, _ in fits])
        shape = (len(sizes), sizes.max())
        variables, mean = np.zeros((*shape, 2), dtype=np.int64), np.zeros(shape)
        precision = np.zeros((*shape, shape[1]))
        for at, (size, (own, regression)) in enumerate(zip(sizes, fits, strict=True)):
            variables[at, :size], mean[at, :size] = own, regression.mean[fit]
            precision[at, :size, :size] = np.linalg.inv(regression.covariance[fit])
        return cls(sizes, variables, mean, precision)

    @property
    def weights(self) -> NDArray:
        """[regressions, variables], each one's weight in the residual: 1, then -coefficients."""
        return self.precision[:, 0] / self.precision[:, :1, 0]

    @property
    def variances(self) -> NDArray:
        """[regressions], of the residual given every input."""
        return 1 / self.precision[:, 0, 0]

    def residuals(self, table: NDArray, seen: NDArray, rows: int) -> tuple[NDArray, NDArray]:
        """For the last ``rows`` of a [rows, columns] table, two [rows, regressions] arrays.

        The residual given the inputs that were seen, and the factor that shrinks it to the spread
        that it has when all were. The rows before must cover the longest lag. A table that
        lies column by column in memory is not copied.
        """
        residuals, shrink = np.empty(shape := (rows, len(self.sizes))), np.empty(shape)
        columns, known = np.ascontiguousarray(table.T), np.ascontiguousarray(seen.T)
        _residuals(columns, known, *self, residuals, shrink)
        return residuals, shrink


@compiled(
    "void(f8[:, ::1], b1[:, ::1], i8[::1], i8[:, :, ::1], f8[:, ::1],"
    " f8[:, :, ::1], f8[:, ::1], f8[:, ::1])",
    error_model="numpy",
)
def _residuals(
    columns: NDArray,
    seen: NDArray,
    sizes: NDArray,
    variables: NDArray,
    mean: NDArray,
    precision: NDArray,
    residuals: NDArray,
    shrink: NDArray,
) -> None:
    first, most = columns.shape[1] - len(residuals), mean.shape[1]
    offsets, unknown = np.empty(most), np.empty(most, dtype=np.int64)
    system = np.empty((most, most + 1))
    pulls, complete = np.empty(_TILE), np.empty(_TILE, dtype=np.bool_)
    for top in range(0, len(residuals), _TILE):
        # With unsigned positions, which cannot count from the end, the loops are vectorised.
        rows = np.uint64(min(_TILE, len(residuals) - top))
        for row in range(top, min(top + _TILE, len(residuals))):
            for at in range(len(sizes)):
                shrink[row, at] = 1.0
        for at in range(len(sizes)):
            # Most rows have every input, and need only a weighted sum.
            for step in range(rows):
                pulls[step], complete[step] = 0.0, True
            for slot in range(sizes[at]):
                signal = variables[at, slot, 0]
                begin = np.uint64(first + top - variables[at, slot, 1])
                weight, centre = precision[at, 0, slot] / precision[at, 0, 0], mean[at, slot]
                for step in range(rows):
                    pulls[step] += weight * (columns[signal, begin + step] - centre)
                if slot:
                    for step in range(rows):
                        complete[step] &= seen[signal, begin + step]
            whole = True
            for step in range(rows):
                residuals[np.uint64(top) + step, at] = pulls[step]
                whole &= complete[step]
            for row in range(top, top if whole else min(top + _TILE, len(residuals))):
                if complete[row - top]:
                    continue
                count = 0
                for slot in range(sizes[at] - 1, -1, -1):
                    signal, moment = variables[at, slot, 0], first + row - variables[at, slot, 1]
                    offsets[slot] = columns[signal, moment] - mean[at, slot]
                    if slot == 0 or not seen[signal, moment]:
                        offsets[slot] = 0.0 if slot else offsets[slot]
                        unknown[count] = slot
                        count += 1
                # Eliminating the unseen inputs from the precision matrix leaves the regression on
                # the others. The target comes last, and is all that remains.
                for a in range(count):
                    pull = 0.0
                    for slot in range(sizes[at]):
                        pull += precision[at, unknown[a], slot] * offsets[slot]
                    system[a, count] = pull
                    for b in range(a, count):
                        system[a, b] = precision[at, unknown[a], unknown[b]]
                for a in range(count - 1):
                    for b in range(a + 1, count):
                        factor = system[a, b] / system[a, a]
                        for c in range(b, count + 1):
                            system[b, c] -= factor * system[a, c]
                left = system[count - 1, count - 1]
                residuals[row, at] = system[count - 1, count] / left
                shrink[row, at] = np.sqrt(left / precision[at, 0, 0]) if count > 1 else 1.0
