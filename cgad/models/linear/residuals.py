"""The residuals of many small regressions, exact even where inputs are missing."""

from typing import NamedTuple, Self

import numpy as np
from numba import njit

from cgad.core.series import Array
from cgad.models.linear.regression import Regression


class Bank(NamedTuple):
    """Regressions padded to one size. Cell 0 of each is its target."""

    sizes: Array
    """[regressions]"""
    cells: Array
    """[regressions, cells, 2]: signal and lag."""
    mean: Array
    """[regressions, cells]"""
    precision: Array
    """[regressions, cells, cells]"""

    @classmethod
    def of(cls, regressions: list[Regression], fit: int) -> Self:
        """Gather fit 0 of each regression (from all rows), or one that left out a fold."""
        sizes = np.array([len(regression.cells) for regression in regressions])
        shape = (len(sizes), sizes.max())
        cells, mean = np.zeros((*shape, 2), dtype=np.int64), np.zeros(shape)
        precision = np.zeros((*shape, shape[1]))
        for at, (size, regression) in enumerate(zip(sizes, regressions, strict=True)):
            cells[at, :size] = regression.cells
            mean[at, :size] = regression.mean[fit]
            precision[at, :size, :size] = regression.precision[fit]
        return cls(sizes, cells, mean, precision)

    def carried(self, noise: Array) -> Array:
        """[regressions], the deviation of the residual from independent errors in the signals."""
        weights = self.precision[:, 0] / self.precision[:, :1, 0]
        return np.linalg.norm(weights * noise[self.cells[..., 0]], axis=1)

    def residuals(self, windows: Array, seen: Array) -> tuple[Array, Array]:
        """For the last row of each window, two [rows, regressions] arrays.

        The residual given the inputs that were seen, and the factor that shrinks it to the spread
        that it has when all were.
        """
        residuals, shrink = np.empty((2, len(windows), len(self.sizes)))
        _residuals(windows, seen, *self, residuals, shrink)
        return residuals, shrink


# One signature for every memory layout, so that it is compiled once.
@njit(
    "void(Array(f8, 3, 'A', True), Array(b1, 3, 'A', True), i8[::1], i8[:, :, ::1], f8[:, ::1],"
    " f8[:, :, ::1], f8[:, ::1], f8[:, ::1])",
    cache=True,
    error_model="numpy",
)
def _residuals(
    windows: Array,
    seen: Array,
    sizes: Array,
    cells: Array,
    mean: Array,
    precision: Array,
    residuals: Array,
    shrink: Array,
) -> None:
    last, most = windows.shape[1] - 1, mean.shape[1]
    offsets, unknown = np.empty(most), np.empty(most, dtype=np.int64)
    system = np.empty((most, most + 1))
    for row in range(len(windows)):
        for at in range(len(sizes)):
            count = 0
            for cell in range(sizes[at] - 1, -1, -1):
                signal, moment = cells[at, cell, 0], last - cells[at, cell, 1]
                offsets[cell] = windows[row, moment, signal] - mean[at, cell]
                if cell == 0 or not seen[row, moment, signal]:
                    offsets[cell] = 0.0 if cell else offsets[cell]
                    unknown[count] = cell
                    count += 1
            # Eliminating the unseen inputs from the precision matrix leaves the regression on the
            # others. The target comes last, and is all that remains.
            for a in range(count):
                pull = 0.0
                for cell in range(sizes[at]):
                    pull += precision[at, unknown[a], cell] * offsets[cell]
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
