"""The block bootstrap: how a statistic varies when stretches of the recording are redrawn."""

from collections.abc import Sequence

import numpy as np

from cgad.core.series import Array
from cgad.discovery.problem import Problem
from cgad.stats.regression import Variable, lagged

BLOCKS = 20
"""Enough to tell a spread, and few enough that a block outlasts most signals' memory."""
RESAMPLES = 100
"""A share of them has a standard error of at most 0.05."""
_RIDGE = 1e-9
"""Added to unit variances, so that variables which determine each other can be inverted."""


def block_counts(blocks: int, seed: int) -> Array:
    """[1 + RESAMPLES, blocks], how often each block is drawn. Row 0 is the recording itself."""
    drawn = np.random.default_rng(seed).multinomial(blocks, np.ones(blocks) / blocks, RESAMPLES)
    return np.vstack([np.ones(blocks), drawn])


class Bootstrap:
    """Equal blocks of consecutive rows, spread evenly and at most ``most_rows`` in all.

    A mean over a resample is a weighted mean of the blocks' means, so the rows are read once
    however many resamples there are. Results have the recording itself at index 0.
    """

    def __init__(self, problem: Problem, most_rows: int) -> None:
        rows = problem.rows(problem.max_lag)
        self.problem, self.blocks = problem, min(BLOCKS, len(rows))
        size = min(len(rows), most_rows) // self.blocks
        starts = np.arange(self.blocks) * (len(rows) - size) // (self.blocks - 1)
        self.rows = rows[(starts[:, None] + np.arange(size)).ravel()]
        self.weights = block_counts(self.blocks, problem.seed) / len(self.rows)

    def sample(self, variables: Sequence[Variable]) -> Array:
        """[variables, rows], standardised."""
        columns = [(self.problem.columns[signal], lag) for signal, lag in variables]
        return standardised(lagged(self.problem.data.values, columns, self.rows))

    def mean(self, sample: Array) -> Array:
        """[1 + RESAMPLES, variables]"""
        return np.asarray(self.weights @ sample.reshape(len(sample), self.blocks, -1).sum(axis=2).T)

    def covariance(self, sample: Array) -> Array:
        """[1 + RESAMPLES, variables, variables], positive definite for a standardised sample."""
        blocks = sample.reshape(len(sample), self.blocks, -1).transpose(1, 0, 2)
        products = np.tensordot(self.weights, blocks @ blocks.transpose(0, 2, 1), 1)
        mean = self.mean(sample)
        return np.asarray(
            products - mean[:, :, None] * mean[:, None] + _RIDGE * np.eye(len(sample))
        )


def standardised(sample: Array) -> Array:
    """Each line of [variables, rows] in deviations from its mean; 0 if it never moves."""
    sample = sample - sample[:, :1]  # Makes a constant exactly 0, which its mean might not.
    sample -= sample.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("vr,vr->v", sample, sample) / sample.shape[1])
    sample /= np.where(spread > 0, spread, 1)[:, None]
    return sample
