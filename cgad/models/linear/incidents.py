"""Incidents among the rows that were given as normal."""

from typing import NamedTuple

import numpy as np

from cgad.core.evidence import HeldOut
from cgad.core.series import Array
from cgad.stats.outliers import outliers
from cgad.stats.views import MECHANISM, PARENTS

WINDOWS = ((MECHANISM, False, 1), (PARENTS, False, 9), (PARENTS, False, 65), (MECHANISM, True, 33))
"""The view, whether its size is taken, and the rows averaged: a spike, two shifts and noise."""
MOST_EPISODES = 10
"""What one signal does more often than this is how it behaves, and no incident."""


class Incident(NamedTuple):
    start: int
    end: int
    signal: int


def find_incidents(held: HeldOut, share: float, floor: Array) -> list[Incident]:
    """The strongest episodes whose peak is an outlier among all peaks of their signal.

    An episode is a stretch in which a centred mean of a residual is in its top 2 ``share``, and
    its incident is the part that passes every ordinary peak. Together they fill at most
    ``share`` of the rows. ``floor`` is [signals], the residual that a reading's noise explains.
    """
    from scipy.ndimage import uniform_filter1d

    data, found = held.data, []
    protected = np.zeros(len(data), dtype=bool) if data.normal is None else data.normal
    for signal in np.flatnonzero(data.signals.of_kind("continuous")).tolist():
        ordinary = data.observed[:, signal].copy()
        for view, sized, rows in WINDOWS:
            if ordinary.sum() < 20 * rows:
                break
            residuals = held.evidence.values[:, view, signal]
            residuals = np.abs(residuals) if sized else residuals
            residuals = (residuals - np.median(residuals[ordinary])) * ordinary
            sizes = np.abs(uniform_filter1d(residuals, rows, mode="constant"))
            starts, ends = _episodes(sizes > np.quantile(sizes[ordinary], 1 - 2 * share), rows)
            if len(starts) < 2:
                continue
            peaks = np.maximum.reduceat(sizes, starts)
            apart = outliers(peaks, min(MOST_EPISODES, len(peaks) // 2), floor[signal])
            limit = max(peaks[~apart].max(), floor[signal])
            for start, end, peak in zip(starts[apart], ends[apart], peaks[apart], strict=True):
                inside = start + np.flatnonzero(sizes[start:end] > limit)
                first, last = max(inside[0] - 1, 0), min(inside[-1] + 2, len(data))
                if not protected[first:last].any():
                    ordinary[first:last] = False
                    found.append((round(peak / limit, 4), Incident(first, last, signal)))
    taken, kept = np.zeros(len(data), dtype=bool), []
    for _, incident in sorted(found, key=lambda each: -each[0]):
        own = taken[incident.start : incident.end]
        # The guard rows round incidents come on top of the share.
        if taken.sum() + (~own).sum() <= 1.2 * share * len(data):
            own[:] = True
            kept.append(incident)
    # Overlapping ones are one, which goes by the signal that showed it most.
    return [
        Incident(rows.start, rows.stop, next(i.signal for i in kept if _overlaps(i, rows)))
        for rows in data.stretches(taken)
    ]


def rows_of(incidents: list[Incident], length: int) -> Array:
    """A mask of the incidents' rows."""
    mask = np.zeros(length, dtype=bool)
    for start, end, _ in incidents:
        mask[start:end] = True
    return mask


def _overlaps(incident: Incident, rows: slice) -> bool:
    return incident.start < rows.stop and incident.end > rows.start


def _episodes(high: Array, rows: int) -> tuple[Array, Array]:
    """The starts and ends of the stretches of ``high``, joined over pauses of half a window."""
    at = np.flatnonzero(high)
    apart = np.flatnonzero(np.diff(at) > 2 + rows // 2)
    return at[np.r_[0, apart + 1]] if len(at) else at, at[np.r_[apart, -1]] + 1 if len(at) else at
