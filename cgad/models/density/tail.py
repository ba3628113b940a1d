"""Tail probabilities of scores, from their values on normal rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cgad.core.series import Array, StateDict

_KNOTS = 16
_PEAKS = 10
"""The exponential tail takes over where this many normal scores are left."""
_LEAST_SLOPE = 0.5
"""A score must rise by this much for its probability to fall by e, however many ties it has."""


@dataclass(frozen=True)
class Tail:
    """-log of the share of normal scores above a score in nats, with no upper bound."""

    knots: Array
    """[columns, knots], quantiles of the scores."""
    levels: Array
    """[columns, knots], -log of the share above each."""
    slope: Array
    """[columns], the mean excess over the last knot."""

    @classmethod
    def fit(cls, scores: Array) -> Self:
        """From [rows, columns] scores, NaN where unknown."""
        parts = [_fit_column(column[np.isfinite(column)]) for column in scores.T]
        return cls(*(np.array(part) for part in zip(*parts, strict=True)))

    def __call__(self, scores: Array) -> Array:
        columns = zip(scores.T, self.knots, self.levels, strict=True)
        body = np.column_stack([np.interp(*column) for column in columns])
        return body + np.maximum(scores - self.knots[:, -1], 0.0) / self.slope

    def state_dict(self) -> StateDict:
        return dict(vars(self))


def _fit_column(scores: Array) -> tuple[Array, Array, float]:
    levels = np.linspace(0.0, np.log(max(len(scores) / _PEAKS, 2.0)), _KNOTS)
    if len(scores) == 0:
        return levels, levels, 1.0
    quantiles = np.quantile(scores, 1 - np.exp(-levels))
    knots = np.maximum.accumulate(quantiles - _LEAST_SLOPE * levels) + _LEAST_SLOPE * levels
    excess = np.maximum(np.sort(scores)[-_PEAKS:] - knots[-1], 0.0).mean()
    # Ten peaks tell little, so the slope is never under a Gaussian's, which tends to one.
    return knots, levels, max(float(excess), 1.0)
