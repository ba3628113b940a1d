"""The exponentially weighted moving average."""

import numpy as np
from numpy.typing import NDArray


def ewma(x: NDArray, span: float, last: NDArray) -> NDArray:
    """m[t] = m[t-1] + a (x[t] - m[t-1]), a = 2 / (span + 1), along the rows of [rows, signals].

    On white noise m has 1 / sqrt(span) of the noise's standard deviation. ``last`` is m before
    the first row, and is updated in place.
    """
    from scipy.signal import lfilter

    rate = 2 / (span + 1)
    means = lfilter([rate], [1, rate - 1], x, axis=0, zi=(1 - rate) * last[None])[0]
    last[:] = means[-1]
    return np.asarray(means)
