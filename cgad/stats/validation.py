"""Whether one model beats another on held-out rows, beyond chance."""

import numpy as np
from numpy.typing import NDArray

BLOCKS = 12
"""Neighbouring rows are dependent, so it is consecutive blocks that count as evidence."""
LEAST_T = 2.7
"""Student's t with 11 degrees of freedom passes this one time in a hundred."""


def block_means(values: NDArray) -> NDArray:
    """[BLOCKS], of rows in time order; all 1 if there are under four rows to a block."""
    if len(values) < 4 * BLOCKS:
        return np.ones(BLOCKS)
    edges = np.arange(BLOCKS + 1) * len(values) // BLOCKS
    return np.add.reduceat(values, edges[:-1]) / np.diff(edges)


def sure_mean(gains: NDArray, least_t: float = LEAST_T) -> float:
    """The mean of the blocks' gains, or 0 if chance could have given it."""
    sure = gains.mean() > least_t * gains.std(ddof=1) / np.sqrt(len(gains)) > 0
    # Rounded, so that a change of unit cannot tip the choice between equals.
    return round(float(gains.mean()), 7) if sure else 0.0


def held_out_gain(before: NDArray, after: NDArray, least_t: float = LEAST_T) -> float:
    """``sure_mean`` of log(before / after), for positive losses of the same rows.

    A logarithm per block keeps one incident from deciding, and asks that a gain recurs.
    """
    return sure_mean(np.log(block_means(before) / block_means(after)), least_t)
