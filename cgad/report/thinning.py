"""Making long series small enough for a page, without losing a spike."""

import base64

import numpy as np

from cgad.core.series import Array


def step_for(rows: int, most: int) -> int:
    """The smallest bucket size that leaves at most ``most`` buckets."""
    return max(-(-rows // most), 1)


def bucket_max(values: Array, step: int) -> Array:
    """The largest value of every ``step`` rows; NaN only where a bucket has nothing else."""
    return np.fmax.reduceat(values, np.arange(0, len(values), step), axis=0)


def extreme_rows(series: list[Array], buckets: int) -> Array:
    """The sorted rows at which any of the series has a bucket's lowest or highest value."""
    rows = len(series[0])
    step = step_for(rows, buckets)
    if step <= 2 * len(series):
        return np.arange(rows)
    kept = [np.array([0, rows - 1])]
    for values in series:
        padded = np.append(values, np.full(-rows % step, np.nan)).reshape(-1, step)
        for signed in (padded, -padded):
            within = np.where(np.isnan(signed), -np.inf, signed).argmax(axis=1)
            kept.append(within + step * np.arange(len(padded)))
    return np.unique(np.concatenate(kept))


def packed(values: Array, dtype: str = "<f8") -> str:
    """An array's bytes as base64, which a browser reads far faster than JSON numbers."""
    return base64.b64encode(np.ascontiguousarray(values, dtype=dtype).tobytes()).decode()
