"""The regression of a signal on lagged signals, kept as their joint Gaussian.

The joint form gives the regression on any subset of the inputs, so a row with a missing input
needs no second fit.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Variable = tuple[int, int]
"""A lagged variable: a signal's position, and a lag in rows."""

FOLDS = 5
"""The usual number for cross-validation: each fit keeps four fifths of the rows."""


def fold_of(rows: NDArray, length: int) -> NDArray:
    """The fold of each row. Folds are unbroken, since neighbouring rows are alike."""
    return rows * FOLDS // length


def lagged(values: NDArray, variables: Sequence[Variable], rows: NDArray) -> NDArray:
    """[variables, rows], gathered from [all rows, signals]."""
    sample = np.empty((len(variables), len(rows)), dtype=values.dtype)
    shifted = {lag: rows - lag for lag in {lag for _, lag in variables}}
    for own, (signal, lag) in zip(sample, variables, strict=True):
        own[:] = values[:, signal][shifted[lag]]
    return sample


class Regression(NamedTuple):
    """The moments of a target, variable 0, and its inputs. Leading axes tell fits apart."""

    mean: NDArray
    """[..., variables]"""
    covariance: NDArray
    """[..., variables, variables]"""

    @classmethod
    def fit(
        cls,
        sample: NDArray,
        ridge: NDArray | float = 0.0,
        weights: NDArray | float = 1.0,
        folds: NDArray | None = None,
    ) -> Self:
        """Weighted least squares on a [variables, rows] sample.

        ``ridge`` is added to each variable's variance. With ``folds``, each row's fold in rising
        order, there are 1 + FOLDS fits: on all rows, and then without each fold.
        """
        given, sample = sample, np.empty((len(sample) + 1, sample.shape[1]))
        sample[-1] = np.sqrt(weights)
        np.multiply(given, sample[-1], out=sample[:-1])
        edges = 1 if folds is None else np.searchsorted(folds, np.arange(1, FOLDS))
        parts = np.split(sample, edges, axis=1)
        sums = np.array([part @ part.T for part in parts])
        moments = sums.sum(axis=0)
        if folds is not None:
            # A signal recorded almost only within one fold has nothing else to be learnt from.
            spared = np.array([2 * part.shape[1] <= sample.shape[1] for part in parts])
            moments = np.array([moments, *(moments - sums * spared[:, None, None])])
        moments /= moments[..., -1:, -1:].copy()
        mean = moments[..., -1, :-1]
        covariance = moments[..., :-1, :-1] - mean[..., :, None] * mean[..., None, :]
        return cls(mean, covariance + ridge * np.eye(mean.shape[-1]))

    def keeping(self, kept: Sequence[int]) -> Self:
        """The regression among these variables alone."""
        return type(self)(self.mean[..., kept], self.covariance[..., kept, :][..., kept])

    @property
    def coefficients(self) -> NDArray:
        """[..., inputs], b = Cov(x)^-1 Cov(x, y)."""
        return np.linalg.solve(self.covariance[..., 1:, 1:], self.covariance[..., 1:, :1])[..., 0]

    def residuals(self, sample: NDArray) -> NDArray:
        """[..., rows], y - E[y | x] for a [variables, rows] sample."""
        weights = np.insert(-self.coefficients, 0, 1.0, axis=-1)
        return weights @ sample - (weights * self.mean).sum(axis=-1, keepdims=True)
