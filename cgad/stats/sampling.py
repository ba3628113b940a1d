"""Fewer rows, where all would only cost time."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


def thin(rows: NDArray, most: int) -> NDArray:
    """At most ``most`` rows spread over all, by golden-ratio jitter so as to follow no cycle."""
    if len(rows) <= most:
        return rows
    return rows[_positions(len(rows), most)]


@lru_cache(maxsize=8)
def _positions(length: int, count: int) -> NDArray:
    edges = np.arange(count + 1) * length // max(count, 1)
    jitter = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return np.asarray(edges[:-1] + (jitter * np.diff(edges)).astype(int))
