"""The one rule for outliers: a few values that a wide gap sets apart from all the others."""

import numpy as np
from numpy.typing import NDArray

GAP = 2.0
"""An outlier is this many times larger than every inlier. The largest of 1,000 Gaussian values
is next to never twice the second, and that of Student's t(3) one time in eight."""


def few(count: int) -> int:
    """How many of ``count`` values are few: 1%, between 10 and 50, and never over 5%.

    More than that recur, and so belong to what is normal.
    """
    return min(max(10, count // 100), 50, count // 20)


def outliers(sizes: NDArray, most: int, floor: float = 0.0) -> NDArray:
    """A mask of up to ``most`` sizes, each over ``GAP`` times ``floor`` and every other size.

    The rule needs no scale, and leaves a heavy tail alone, since that has no gap.
    """
    if not 0 < most < len(sizes):
        return np.zeros(len(sizes), dtype=bool)
    top = np.sort(np.partition(sizes, -most - 1)[-most - 1 :])
    # The margin keeps whole multiples of a resolution on one side, whatever the unit.
    gaps = np.flatnonzero(top[1:] > GAP * np.maximum(top[:-1], floor) * (1 + 1e-6))
    return sizes >= (top[1 + gaps[0]] if len(gaps) else np.inf)
