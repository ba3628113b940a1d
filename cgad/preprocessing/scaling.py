"""The kind, centre and scale of one signal. A change of unit changes none of them in effect."""

from typing import NamedTuple

import numpy as np

from cgad.core.series import Array, Kind
from cgad.stats.outliers import outliers

_ROUNDING = 1e-14
"""Values closer than this, relative to their size, differ only by floating-point rounding."""

_FEW_RATES = 8
"""Rounding gives a line of one slope a few rates, which differ by far less than the slope."""
_HUGE = 1e300


class Scaling(NamedTuple):
    kind: Kind
    centre: float
    scale: float
    resolution: float


def measure(values: Array, rate: bool = False) -> Scaling:
    """Describe a signal from its training values, in which gaps are NaN.

    Centre and scale are the mean and standard deviation without the outliers, which are sought
    outside the bulk: all but the 1% (at least five rows) at either end.
    """
    ranked = np.sort(np.clip(values[np.isfinite(values)], -_HUGE, _HUGE))
    if not len(ranked):
        return Scaling("empty", 0.0, 1.0, 0.0)
    middle = float(ranked[len(ranked) // 2])
    steps = np.diff(ranked)
    steps = steps[steps > _ROUNDING * np.abs(ranked[1:])]
    if not len(steps):
        return Scaling("constant", middle, 1.0, 0.0)

    tail = min(max(5, len(ranked) // 100), len(ranked) // 10)
    low, high = ranked[tail], ranked[-1 - tail]
    span = high - low
    offsets = np.abs(ranked - middle)
    if span <= _ROUNDING * abs(middle):  # Mostly flat: its usual excursion is the unit.
        moved = offsets[offsets > _ROUNDING * abs(middle) / 2]
        span = np.quantile(moved, 0.5, method="lower")
    inliers = (ranked[~outliers(offsets, 2 * tail, span)] - middle) / span
    scale = max(float(inliers.std() * span), float(np.finfo(float).tiny))
    step = float(np.quantile(steps, 0.25, method="lower"))
    if rate and len(steps) < _FEW_RATES and abs(middle) > _FEW_RATES * span:
        # A straight line, as a historian draws between two readings, has shown no scatter at all.
        return Scaling("continuous", middle, abs(middle), 1.0)
    kind: Kind = "binary" if len(steps) == 1 else "continuous"
    return Scaling(
        kind, middle + float(inliers.mean() * span), scale, min(step, float(span)) / scale
    )
