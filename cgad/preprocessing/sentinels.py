"""Values that a logger writes where it has no reading, such as -9999."""

import re

import numpy as np

from cgad.core.series import Array

MOST = 0.06
"""The share of the readings that may be sentinels: 5%, and what chance adds to that."""

FAR = 5.0
"""In ranges of the other readings. Gaussian noise would have to stray 25 deviations."""

_CODE = re.compile(r"-9{2,}|9{3,}|-?(3276[78]|6553[456]|214748364[78]|429496729[45]|8{4,})")
"""The digits of the usual codes: nines, and the limits of integers of 16 and 32 bits."""


def is_code(value: float) -> bool:
    """Whether a value is a usual code, wherever its decimal point: -9999, 3276.7 or 3.4e38."""
    spelled = (f"{value:.{digits}g}".replace(".", "") for digits in (7, 12))
    return abs(value) >= 1e20 or (abs(value) >= 99 and any(map(_CODE.fullmatch, spelled)))


def find_sentinels(values: Array, normal: Array | None) -> list[float]:
    """The exactly repeated values of one signal that lie far outside all its others.

    That alone would also fit the 0 of a machine that is off, and the ceiling of a job. Those last
    a while or come on schedule, so a sentinel must be a usual code or be scattered at random.
    A value that occurs in the rows marked ``normal`` is a reading.
    """
    rows = np.flatnonzero(np.isfinite(values))
    distinct, counts = np.unique(values[rows], return_counts=True)
    if len(distinct) < 2:
        return []
    # The range is that of the bulk, so that one sentinel does not hide another.
    middle = distinct[np.searchsorted(np.cumsum(counts), len(rows) / 2)]
    ends = {*range(len(distinct))[:3], *range(len(distinct))[-3:]}
    suspects = [at for at in sorted(ends) if 2 <= counts[at] <= MOST * len(rows)]
    found: list[int] = []
    for at in sorted(suspects, key=lambda at: abs(distinct[at] / 2 - middle / 2)):
        value, where = float(distinct[at]), np.flatnonzero(values[rows] == distinct[at])
        if normal is not None and normal[rows[where]].any():
            continue
        beyond = [
            o for o in suspects if abs(distinct[o] / 2 - middle / 2) >= abs(value / 2 - middle / 2)
        ]
        rest = np.delete(distinct, [*beyond, *found])
        if not len(rest):
            continue
        with np.errstate(over="ignore"):
            distance = max(rest[0] - value, value - rest[-1])
            far = distance > FAR * (rest[-1] - rest[0])
        if is_code(value):
            found += [at] * bool(far or value < 0 <= rest[0])
        elif far and len(rest) >= 10 and _scattered(where):
            found.append(at)
    return sorted(distinct[found].tolist())


def _scattered(rows: Array) -> bool:
    """Whether at least five rows mostly come alone, and not at a regular distance."""
    apart = np.diff(rows)
    if len(rows) < 5 or (apart == 1).mean() > 0.25:
        return False
    low, high = np.quantile(apart, [0.25, 0.75])
    return bool(high > 1.5 * low)
