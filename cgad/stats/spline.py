"""Penalised linear splines: the one smoother behind curves, category effects and daily profiles."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from cgad.stats.regression import FOLDS

PENALTIES = (1e-3, 1.0, 16.0, 256.0, 4096.0)
"""Tried in turn. A penalty of p averages over about sqrt(p) knots: none, 1, 4, 16 and 64."""


class Spline:
    """Fits y = f(x) m, with f linear between ``knots`` and m a known multiplier.

    It minimises sum w (y - f(x) m)^2 + p c sum (f[k + 1] - f[k])^2, where c is the mean weight
    of a knot. The normal equations are tridiagonal, so thousands of knots cost little. Fits come
    as [1 + FOLDS, knots]: on all rows, and then without each fold.
    """

    def __init__(
        self, x: NDArray, knots: NDArray, folds: NDArray, multiplier: NDArray | float = 1.0
    ) -> None:
        self.size = len(knots)
        self._left = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, self.size - 2)
        share = np.clip((x - knots[self._left]) / np.diff(knots)[self._left], 0, 1)
        self._basis = np.array([1 - share, share]) * multiplier
        self._slot = folds * self.size + self._left
        self.reweight(np.ones(len(x)))

    def reweight(self, weights: NDArray) -> None:
        """Give the rows these weights from now on."""
        self._weighted = self._basis * weights
        self._diagonal = self._totals(*(self._weighted * self._basis))
        self._above = self._totals(None, self._weighted[0] * self._basis[1])

    @property
    def supported(self) -> NDArray:
        """[knots], whether any row lies next to a knot."""
        return self._diagonal[0] > 0

    def fit(self, y: NDArray, penalty: float) -> NDArray:
        return self._solve(self._totals(*(self._weighted * y)), penalty)

    def best_fit(self, y: NDArray) -> tuple[NDArray, float]:
        """The fit whose penalty leaves the least weighted error out of fold, and that penalty."""
        right, weights = self._totals(*(self._weighted * y)), np.abs(self._weighted).sum(axis=0)
        tried = [each for each in PENALTIES if each <= max(self.size / 8, 1) ** 2]
        fits = [self._solve(right, penalty) for penalty in tried]
        errors = np.array([weights @ (y - self.out_of_fold(fit)) ** 2 for fit in fits])
        best = int(np.argmax(errors <= errors.min() * (1 + 1e-6)))
        return fits[best], tried[best]

    def fitted(self, fits: NDArray) -> NDArray:
        """[rows], by the fit on all rows."""
        return self._at(fits[0], self._left)

    def out_of_fold(self, fits: NDArray) -> NDArray:
        """[rows], each by the fit that left its fold out."""
        return self._at(fits[1:].ravel(), self._slot)

    def _at(self, values: NDArray, left: NDArray) -> NDArray:
        return self._basis[0] * values[left] + self._basis[1] * values[left + 1]

    def _totals(self, left: NDArray | None, right: NDArray) -> NDArray:
        """What the rows give to the knots on their left and right, summed for each fit."""
        sums = np.bincount(self._slot + 1, right, FOLDS * self.size)
        if left is not None:
            sums += np.bincount(self._slot, left, FOLDS * self.size)
        sums = sums.reshape(FOLDS, self.size)
        return sums.sum(axis=0) - np.vstack([np.zeros(self.size), sums])

    def _solve(self, right: NDArray, penalty: float) -> NDArray:
        """All fits as one block-diagonal system."""
        weight = max(self._diagonal[0].mean(), 1e-12)
        neighbours = np.r_[1.0, np.full(self.size - 2, 2.0), 1.0]
        diagonal = np.maximum(self._diagonal, 0) + weight * (penalty * neighbours + 1e-9)
        above = self._above - weight * penalty * (np.arange(self.size) > 0)
        bands = np.array([above.ravel(), diagonal.ravel()])
        return solveh_banded(bands, right.ravel(), check_finite=False).reshape(right.shape)


def spread_knots(x: NDArray, count: int) -> NDArray:
    """The values of ``x`` if it has at most ``count``; else ``count`` knots over its range.

    They lie half by quantile and half evenly, so that both the bulk and the tails get some.
    """
    values, counts = np.unique(x.round(9), return_counts=True)
    if len(values) <= count:
        return values
    rank = np.cumsum(counts) - counts / 2
    position = (rank - rank[0]) / np.ptp(rank) + (values - values[0]) / np.ptp(values)
    return np.interp(np.linspace(0, 2, count), position, values)
