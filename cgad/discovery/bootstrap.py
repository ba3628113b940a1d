"""The block bootstrap: how a statistic varies when stretches of the recording are redrawn."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cgad.core.series import Array
from cgad.discovery.problem import Problem
from cgad.stats.regression import Variable, lagged

BLOCKS = 20
"""Enough to tell a spread, and few enough that a block outlasts most signals' memory."""
RESAMPLES = 100
"""A share of them has a standard error of at most 0.05."""
SLOW_ROWS = 8
"""A signal counts as slow as far as it remembers this many rows. Chosen on simulations."""
_RIDGE = 1e-9
"""Added to unit variances, so that variables which determine each other can be inverted."""


def block_counts(blocks: int, seed: int) -> Array:
    """[1 + RESAMPLES, blocks], how often each block is drawn. Row 0 is the recording itself."""
    drawn = np.random.default_rng(seed).multinomial(blocks, np.ones(blocks) / blocks, RESAMPLES)
    return np.vstack([np.ones(blocks), drawn])


class Bootstrap:
    """Equal, consecutive blocks of at most ``most_rows`` evenly spaced rows.

    A mean over a resample is a weighted mean of the blocks' means, so the rows are read once
    however many resamples there are. Results have the recording itself at index 0.
    """

    def __init__(self, problem: Problem, most_rows: int) -> None:
        rows = problem.rows(problem.max_lag)
        self.problem, self.blocks = problem, min(BLOCKS, len(rows))
        size = min(len(rows), most_rows) // self.blocks
        self.rows = rows[np.linspace(0, len(rows) - 1, size * self.blocks).round().astype(int)]
        self.weights = block_counts(self.blocks, problem.seed) / len(self.rows)

    def sample(self, variables: Sequence[Variable]) -> Array:
        """[variables, rows], standardised."""
        columns = [(self.problem.columns[signal], lag) for signal, lag in variables]
        return standardised(lagged(self.problem.data.values, columns, self.rows))

    @cached_property
    def autocorrelation(self) -> Array:
        """[signals], the correlation of neighbouring rows; 0 if no lag is searched."""
        if not self.problem.max_lag:
            return np.zeros(self.problem.width)
        pairs = (self.sample([(signal, 0), (signal, 1)]) for signal in range(self.problem.width))
        return np.array([np.mean(now * before) for now, before in pairs])

    @cached_property
    def memory(self) -> Array:
        """[signals], from 0 to 1: the autocorrelation to the power ``SLOW_ROWS``."""
        return self.autocorrelation.clip(0) ** SLOW_ROWS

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
