"""How well a set of parents explains a signal, for greedy equivalence search."""

import math
from functools import cache
from typing import Protocol

import numpy as np

from cgad.core.series import Array
from cgad.discovery.correlation import EXACT, Correlation, unexplained


class Score(Protocol):
    """Higher is better. Parents are columns of the lagged data."""

    def of(self, target: int, parents: frozenset[int]) -> float: ...

    def gains(self, target: int, parents: frozenset[int], candidates: Array) -> Array:
        """What each candidate would add to the score as one more parent."""


class Bic:
    """Twice the Gaussian log likelihood, less ``discount * log(rows)`` for each parent."""

    def __init__(self, correlation: Correlation, discount: float) -> None:
        self.matrix, self.rows = correlation.matrix, correlation.rows
        self.penalty = discount * math.log(self.rows)
        self.of = cache(self._of)

    def _of(self, target: int, parents: frozenset[int]) -> float:
        left = unexplained(self.matrix, target, sorted(parents))
        return -self.rows * math.log(left) - self.penalty * len(parents)

    def gains(self, target: int, parents: frozenset[int], candidates: Array) -> Array:
        if 2 * (len(parents) + 1) > self.rows:
            return np.full(len(candidates), -np.inf)
        given, columns = sorted(parents), np.append(candidates, target)
        variance, covariance = self.matrix[columns, columns], self.matrix[target, columns]
        if given:
            cross = self.matrix[given][:, columns]
            slopes = np.linalg.lstsq(self.matrix[given][:, given], cross, rcond=EXACT / 100)[0]
            variance = variance - (cross * slopes).sum(axis=0)
            covariance = covariance - slopes[:, -1] @ cross
        before = max(variance[-1], EXACT)
        explained = np.where(variance > EXACT, covariance**2 / variance.clip(EXACT), 0)[:-1]
        return self.rows * np.log(before / (before - explained).clip(EXACT)) - self.penalty
