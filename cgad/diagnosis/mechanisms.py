"""A linear mechanism per signal: the reference that a stretch of rows is compared with."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cgad.core.series import Array, Runs, StateDict
from cgad.graph import Graph, parents_of

MOST_PARENTS = 16
"""Of more parents than this, those most correlated with their child are kept."""
BLOCK_CELLS = 200_000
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

    def state_dict(self) -> StateDict:
        return asdict(self)

    @classmethod
    def load(cls, tree: StateDict, width: int) -> Self:
        self = cls(**tree)
        shapes = [(width, self.sources.shape[-1])] * 4 + [(width,)] * 2
        if [part.shape for part in vars(self).values()] != shapes or not (
            0 <= self.sources.min() <= self.sources.max() < width and self.lags.min() >= 0
        ):
            raise ValueError("the mechanisms of its diagnosis do not match its signals")
        return self

    def residuals(
        self, values: Array, observed: Array, rows: Array, age: Array
    ) -> tuple[Array, Array]:
        """[rows, signals], what the parents leave unexplained; and a mask of where that is known.

        It is unknown, and 0, in a gap of the signal or of a parent that matters to it, and while
        a run is younger than a lag. ``age`` counts each listed row's earlier rows in its run.
        """
        residuals, known = values[rows] - self.offset, observed[rows]
        values = np.ascontiguousarray(values)  # Or each ``take`` would copy it.
        gaps = None if observed.all() else np.ascontiguousarray(~observed)
        block = max(1, BLOCK_CELLS // self.weights.size)
        for part in (slice(at, at + block) for at in range(0, len(rows), block)):
            earlier = np.maximum(rows[part, None, None] - self.lags, 0)
            cells = earlier * values.shape[1] + self.sources
            residuals[part] -= np.einsum("rsp,sp->rs", values.take(cells), self.weights)
            if gaps is not None:
                doubt = np.einsum("rsp,sp->rs", gaps.take(cells), np.abs(self.weights))
                known[part] &= doubt <= self.noise
        known &= age[:, None] >= self.lags.max(axis=1)
        return residuals * known, known

    def misreadings(self, z: Array, noise: Array, weight: Array) -> tuple[Array, Array]:
        """Test every signal for a lasting error in its reading.

        A wrong reading shows in the signal's own residual, less what its own past explains away,
        and against the link's weight in the residual of each child. ``z`` holds the residuals
        over their ``noise``, and ``weight`` says how much each row counts.

        Returns the [rows, signals] z-scores of the least-squares errors, and per signal how much
        more of the mean square they explain than a fault in any one of those mechanisms would.
        That is 0 if the signal's own residual speaks against the error.
        """
        children, sources, lags, weights, memory = self._pairs
        rows, width = z.shape
        later = np.minimum(np.arange(rows) + lags[:, None], rows)
        answers = np.vstack([z, np.zeros(width)]).T[children[:, None], later]
        own, slopes = np.maximum(1 - memory, RIDGE) / noise, -weights / noise[children]
        errors = (own * z).T.copy()
        np.add.at(errors, sources, slopes[:, None] * answers)
        length = np.sqrt(own**2 + np.bincount(sources, slopes**2, width))
        errors = errors.T / length
        rival = weight @ z**2
        np.maximum.at(rival, sources, answers**2 @ weight)
        agrees = weight @ (z - errors * own / length) ** 2 < weight @ z**2
        return errors, (weight @ errors**2 - rival) * agrees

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
