"""Fewer rows, where all would only cost time."""

import numpy as np
from numpy.typing import NDArray


def thin(rows: NDArray, most: int) -> NDArray:
    """At most ``most`` rows spread over all, by golden-ratio jitter so as to follow no cycle."""
    if len(rows) <= most:
        return rows
    edges = np.arange(most + 1) * len(rows) // max(most, 1)
    jitter = np.arange(most) * (5**0.5 - 1) / 2 % 1
    return rows[edges[:-1] + (jitter * np.diff(edges)).astype(int)]
