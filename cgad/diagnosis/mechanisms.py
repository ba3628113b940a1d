"""A linear mechanism per signal: the reference that a stretch of rows is compared with."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cgad.graph import Graph, parents_of
from cgad.series import Array, Runs, Tree

MOST_PARENTS = 16
"""Of more parents than this, those most correlated with their child are kept."""
RIDGE = 1e-4
LEAST_NOISE = 0.02
"""No signal is trusted beyond this share of its deviation in training."""
WILD = 5.0
"""Training rows with a value beyond this many deviations lose weight."""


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
    """[signals, parents], 0 in the padding."""
    offset: Array
    """[signals]"""
    noise: Array
    """[signals], the deviation of the residuals in training."""

    @classmethod
    def fit(cls, data: Runs, graph: Graph) -> Self:
        parents = parents_of(graph)
        width = len(parents)
        shape = (width, int(np.clip(max(map(len, parents)), 1, MOST_PARENTS)))
        sources, lags = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64)
        used, weights = np.zeros(shape, dtype=bool), np.zeros(shape)
        offset, noise = np.zeros(width), np.zeros(width)
        age = data.age()
        for signal, pairs in enumerate(parents):
            source, lag = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
            rows = np.flatnonzero(data.observed[:, signal] & (age >= lag.max(initial=0)))
            if not len(rows):
                continue
            x, y = data.values[rows[:, None] - lag, source], data.values[rows, signal]
            kept = np.sort(np.argsort(-np.abs(y @ x), kind="stable")[:MOST_PARENTS])
            slots = signal, slice(len(kept))
            sources[slots], lags[slots], used[slots] = source[kept], lag[kept], True
            weights[slots], offset[signal], noise[signal] = _regress(x[:, kept], y)
        return cls(sources, lags, used, weights, offset, np.maximum(noise, LEAST_NOISE))

    def dump(self) -> Tree:
        return asdict(self)

    def residuals(self, values: Array, observed: Array, age: Array) -> tuple[Array, Array]:
        """[rows, signals], what the parents leave unexplained; and a mask of where that is known.

        It is unknown, and 0, in a gap of the signal or of a parent that matters to it, and while
        a run is younger than a lag. ``age`` counts each row's earlier rows in its run.
        """
        rows = np.arange(len(values))[:, None]
        residuals, doubt = values - self.offset, np.zeros(values.shape)
        gaps = None if observed.all() else ~observed
        for sources, lags, weights in zip(self.sources.T, self.lags.T, self.weights.T, strict=True):
            cells = np.maximum(rows - lags, 0) * values.shape[1] + sources
            residuals -= weights * values.take(cells)
            if gaps is not None:
                doubt += np.abs(weights) * gaps.take(cells)
        known = observed & (age[:, None] >= self.lags.max(axis=1)) & (doubt <= self.noise)
        return residuals * known, known

    def misreadings(self, residuals: Array, noise: Array) -> Array:
        """[rows, signals], the z-score of a lasting error in each signal's reading.

        A wrong reading shows in the signal's own residual, less what its own past explains away,
        and against the link's weight in the residual of each child. This is the least-squares
        estimate from all of them.
        """
        children, sources, lags, weights, memory = self._pairs
        rows, width = residuals.shape
        pulls = np.vstack([residuals / noise**2, np.zeros(width)]).T
        later = np.minimum(np.arange(rows) + lags[:, None], rows)
        errors = np.zeros((width, rows))
        np.subtract.at(errors, sources, weights[:, None] * pulls[children[:, None], later])
        precision = np.bincount(sources, (weights / noise[children]) ** 2, width)
        own = np.maximum(1 - memory, RIDGE)
        return (errors.T + own * pulls.T[:-1]) / np.sqrt(precision + (own / noise) ** 2)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array, Array, Array]:
        """Child, source, main lag and summed weight of each linked pair; and each own weight."""
        same = self.sources[:, :, None] == self.sources[:, None]
        totals = (same * self.weights[:, None]).sum(axis=2)
        main = np.where(same, np.abs(self.weights)[:, None], -1).argmax(axis=2)
        own = self.sources == np.arange(len(same))[:, None]
        pairs = self.used & ~own & (main == np.arange(main.shape[1]))
        memory = (self.weights * own).sum(axis=1)
        return np.nonzero(pairs)[0], self.sources[pairs], self.lags[pairs], totals[pairs], memory


def _regress(x: Array, y: Array) -> tuple[Array, float, float]:
    """Weights, offset and noise, by least squares that a few wild rows cannot bend."""
    largest = np.maximum(np.abs(x).max(axis=1, initial=WILD), np.abs(y))
    trust = (WILD / largest) ** 4
    trust /= trust.sum()
    centred = x - trust @ x
    weighted = centred.T * trust
    weights = np.linalg.solve(weighted @ centred + RIDGE * np.eye(x.shape[1]), weighted @ y)
    residuals = y - x @ weights
    offset = trust @ residuals
    return weights, offset, np.sqrt(trust @ (residuals - offset) ** 2)
