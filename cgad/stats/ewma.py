"""The exponentially weighted moving average."""

import numpy as np
from numpy.typing import NDArray

from cgad.stats.jit import compiled


def ewma(x: NDArray, span: float, last: NDArray) -> NDArray:
    """m[t] = m[t-1] + a (x[t] - m[t-1]), a = 2 / (span + 1), along the rows of [rows, signals].

    On white noise m has 1 / sqrt(span) of the noise's standard deviation. ``last`` is m before
    the first row, and is updated in place.
    """
    means = _smooth(
        np.array(x, dtype=float, order="C"), 2 / (span + 1), np.array(last, dtype=float)
    )
    last[:] = means[-1]
    return means


@compiled()
def _smooth(x: NDArray, rate: float, mean: NDArray) -> NDArray:
    for row in range(len(x)):
        for signal in range(len(mean)):
            x[row, signal] = mean[signal] = (1 - rate) * mean[signal] + rate * x[row, signal]
    return x
