"""A linear mechanism per signal, and a test of which of its coefficients still hold."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from cgad.graph import Graph, parents_of
from cgad.series import Array, Runs, Tree

MOST_ROWS = 20_000
"""Rows that a reference is fitted to, evenly spread. More would only cost time."""
RIDGE = 1e-4
LEAST_NOISE = 0.02
"""No mechanism is trusted beyond this share of its signal's deviation."""


@dataclass(frozen=True)
class Mechanisms:
    """Each signal regressed on its parents, padded to the same number of parents."""

    sources: Array
    """[signals, parents]"""
    lags: Array
    """[signals, parents]"""
    used: Array
    """[signals, parents], False in the padding."""
    weights: Array
    """[signals, parents]"""
    offset: Array
    """[signals]"""
    noise: Array
    """[signals], the deviation of the residuals in training."""

    @classmethod
    def fit(cls, data: Runs, graph: Graph) -> Self:
        parents = parents_of(graph)
        width = len(parents)
        shape = (width, max(1, *map(len, parents)))
        sources, lags = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64)
        used, weights = np.zeros(shape, dtype=bool), np.zeros(shape)
        offset, noise = np.zeros(width), np.zeros(width)
        age = data.age()
        for signal, pairs in enumerate(parents):
            count = len(pairs)
            used[signal, :count] = True
            sources[signal, :count] = source = np.array([pair[0] for pair in pairs], dtype=int)
            lags[signal, :count] = lag = np.array([pair[1] for pair in pairs], dtype=int)
            rows = np.flatnonzero(data.observed[:, signal] & (age >= lag.max(initial=0)))
            if not len(rows):
                continue
            rows = rows[:: -(-len(rows) // MOST_ROWS)]
            x, y = data.values[rows[:, None] - lag, source], data.values[rows, signal]
            centred = x - x.mean(axis=0)
            gram = centred.T @ centred + RIDGE * len(rows) * np.eye(count)
            weights[signal, :count] = fitted = np.linalg.solve(gram, centred.T @ y)
            residuals = y - x @ fitted
            offset[signal], noise[signal] = residuals.mean(), residuals.std()
        return cls(sources, lags, used, weights, offset, np.maximum(noise, LEAST_NOISE))

    def dump(self) -> Tree:
        return asdict(self)

    def inputs(self, values: Array, rows: Array) -> Array:
        """[rows, signals, parents], the parents' values; row 0 stands in for earlier rows."""
        return values[np.maximum(rows[:, None, None] - self.lags, 0), self.sources] * self.used

    def coefficient_changes(self, values: Array, observed: Array, rows: Array) -> Array:
        """[signals, parents], how far each coefficient has moved in these rows, as a t-value.

        The residuals are regressed on the parents again, with an offset, so that a mere shift or
        more noise breaks no link. Dependent rows count as fewer.
        """
        inputs = self.inputs(values, rows)
        residuals = values[rows] - self.offset - (inputs * self.weights).sum(axis=2)
        seen = observed[rows] & (rows[:, None] >= self.lags.max(axis=1))
        count = seen.sum(axis=0)
        share = seen / np.maximum(count, 1)
        x = (inputs - (inputs * share[..., None]).sum(axis=0)) * seen[..., None]
        y = (residuals - (residuals * share).sum(axis=0)) * seen
        x = np.ascontiguousarray(x.transpose(1, 2, 0))
        gram = x @ x.transpose(0, 2, 1)
        ridge = RIDGE * (1 + np.einsum("spp->sp", gram))
        inverse = np.linalg.inv(gram + ridge[..., None] * np.eye(gram.shape[1]))
        change = (inverse @ (x @ y.T[..., None]))[..., 0]
        left = y.T - (change[:, None] @ x)[:, 0]
        spare = count - 1 - self.used.sum(axis=1)
        squares = (left**2).sum(axis=1)
        variance = np.maximum(squares / np.maximum(spare, 1), self.noise**2)
        memory = np.clip((left[:, 1:] * left[:, :-1]).sum(axis=1) / (squares + 1e-12), 0, 0.95)
        variance *= (1 + memory) / (1 - memory)
        error = np.sqrt(variance[:, None] * np.einsum("spp->sp", inverse))
        return np.abs(change) / error * (spare > 0)[:, None]
