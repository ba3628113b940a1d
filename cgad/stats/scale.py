"""The centre and scale of residuals, unmoved by a few outliers."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from cgad.stats.sampling import thin

MAD_TO_SIGMA = 1 / NormalDist().inv_cdf(0.75)
"""A Gaussian's standard deviation over its median absolute deviation."""

LEAST_SCALE = 0.02
"""In deviations of a signal: what is taken for the scale of one that is predicted exactly."""

MOST_VALUES = 8000
"""A scale from this many is within about 2%, and more would only cost time."""

_BEYOND = 5
"""The tail quantile leaves out at least this many values, so that no single one sets it."""


def robust_scale(values: NDArray, tail: float = 0.01, weight: float = 1.0) -> tuple[float, float]:
    """The median, and max(s(0.5), ``weight`` s(1 - ``tail``)), of the finite values; else 0 and 1.

    s(p) is the p-quantile of the distance from the median over that of a standard Gaussian, so
    s(0.5) is the MAD's scale. The second term serves a signal that is mostly flat, such as a
    switch, which has no MAD and misses rarely but by much.
    """
    values = np.sort(thin(values[np.isfinite(values)], MOST_VALUES)).astype(float)
    if len(values) < 2:
        return 0.0, 1.0
    median, level = _quantile(values, 0.5), 1 - min(max(_BEYOND / len(values), tail), 0.5)
    distances = np.sort(np.abs(values - median))
    far = _quantile(distances, level) / NormalDist().inv_cdf(0.5 + level / 2)
    return median, max(MAD_TO_SIGMA * _quantile(distances, 0.5), weight * far)


def _quantile(ordered: NDArray, level: float) -> float:
    """``np.quantile`` of sorted values, for a level under 1. Sorting beats its partition."""
    at, share = divmod(level * (len(ordered) - 1), 1)
    low, high = ordered[int(at) : int(at) + 2]
    return float(low + share * (high - low))


def column_scales(values: NDArray, seen: NDArray, **options: float) -> tuple[NDArray, NDArray]:
    """``robust_scale`` of each column of [rows, signals], over the cells ``seen``."""
    found = [robust_scale(values[seen[:, at], at], **options) for at in range(values.shape[1])]
    median, scale = np.array(found).T
    return median, scale
