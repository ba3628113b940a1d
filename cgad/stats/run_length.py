"""For how long a signal has kept one value."""

import numpy as np
from numpy.typing import NDArray

from cgad.stats.jit import compiled


def run_lengths(values: NDArray, observed: NDArray, last: NDArray | None = None) -> NDArray:
    """[rows, signals], how many readings in succession have equalled the one before; 0 in a gap.

    ``last`` is [2, signals], the reading and the count before the first row. It is updated in
    place, so that chunks give the counts of one batch.
    """
    last = np.full((2, values.shape[1]), [[np.nan], [0]]) if last is None else last
    return _count(np.ascontiguousarray(values), np.ascontiguousarray(observed), last)


@compiled()
def _count(values: NDArray, observed: NDArray, last: NDArray) -> NDArray:
    counts = np.zeros(values.shape)
    for row in range(len(values)):
        for signal in range(values.shape[1]):
            if observed[row, signal]:
                same = values[row, signal] == last[0, signal]
                last[0, signal] = values[row, signal]
                last[1, signal] = counts[row, signal] = last[1, signal] + 1 if same else 0.0
    return counts
