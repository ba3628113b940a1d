"""Linear mechanisms: each signal as a weighted sum of its parents, in closed form."""

import numpy as np

from cgad.evidence import Evidence
from cgad.graph import parents_of
from cgad.models.base import Job, WindowModel
from cgad.series import Array, Tree

RIDGE = 1e-4


class LinearModel(WindowModel):
    weights: Array
    """[history + 1, signals, signals]: lag, source, target."""
    intercept: Array

    @property
    def history(self) -> int:
        return self.graph.max_lag

    def fit(self, job: Job) -> None:
        data, width = job.data, len(self.signals)
        usable = ~job.held_out & (data.age() >= self.history)
        self.weights = np.zeros((self.history + 1, width, width))
        self.intercept = np.zeros(width)
        for target, parents in enumerate(parents_of(self.graph)):
            rows = np.flatnonzero(usable & data.observed[:, target])
            if len(rows) == 0:
                continue
            sources, lags = np.array(parents, dtype=int).reshape(-1, 2).T
            x, y = data.values[rows[:, None] - lags, sources], data.values[rows, target]
            centred = x - x.mean(axis=0)
            gram = centred.T @ centred + RIDGE * len(rows) * np.eye(len(parents))
            weights = np.linalg.solve(gram, centred.T @ y)
            self.weights[lags, sources, target] = weights
            self.intercept[target] = y.mean() - x.mean(axis=0) @ weights

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        expected = self.intercept + sum(
            windows[:, -1 - lag] @ weights for lag, weights in enumerate(self.weights)
        )
        return Evidence((windows[:, -1] - expected)[:, None], expected)

    def dump(self) -> Tree:
        return {"weights": self.weights, "intercept": self.intercept}

    def load(self, tree: Tree) -> None:
        self.weights, self.intercept = tree["weights"], tree["intercept"]
