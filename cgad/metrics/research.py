"""Figures that the literature reports. Those that pick a threshold do so with the labels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cgad.core.series import Array
from cgad.metrics.detection import event_metrics, levels, segments

VUS_WINDOW = 100
"""The widest buffer of VUS-PR, in rows: half of it on either side of an event."""


class _Sweep:
    """Every threshold at once, from the highest score down. Tied rows alarm together."""

    def __init__(self, score: ArrayLike) -> None:
        self.levels = levels(score)
        self.size = int(self.levels.max()) + 1
        self.alarms = self.count(self.levels)

    def count(self, of: Array, weights: Array | None = None) -> Array:
        """[thresholds], how many of these levels, or how much weight, each one reaches."""
        return np.bincount(of, weights, self.size)[::-1].cumsum()

    def rows(self, weights: Array) -> Array:
        return self.count(self.levels, weights.astype(np.float64))


def tpr_at_fpr(labels: Array, score: ArrayLike, fpr: float) -> float | None:
    """The best recall of a threshold that alarms on at most this share of normal rows."""
    if labels.all() or not labels.any():
        return None
    sweep = _Sweep(score)
    allowed = sweep.rows(~labels) / (~labels).sum() <= fpr
    return float(sweep.rows(labels)[allowed].max(initial=0) / labels.sum())


def best_f1(labels: Array, score: ArrayLike) -> float | None:
    """The F1 of the threshold that suits the labels best."""
    if not labels.any():
        return None
    sweep = _Sweep(score)
    return float((2 * sweep.rows(labels) / (sweep.alarms + labels.sum())).max())


def point_adjusted_f1(
    labels: Array, score: ArrayLike, starts: Sequence[int] | Array = ()
) -> float | None:
    """The best-threshold F1 when one alarm inside an event counts for all of its rows."""
    adjusted = levels(score)
    for start, end in segments(labels, starts):
        adjusted[start:end] = adjusted[start:end].max()
    return best_f1(labels, adjusted)


def composite_f1(labels: Array, alarm: Array, starts: Sequence[int] | Array = ()) -> float | None:
    """The harmonic mean of precision over rows and recall over events."""
    counted = event_metrics(labels, alarm, starts)
    if not counted["events"]:
        return None
    if not counted["events_found"]:
        return 0.0
    precision, recall = labels[alarm].mean(), counted["events_found"] / counted["events"]
    return float(2 * precision * recall / (precision + recall))


def vus_pr(
    labels: Array, score: ArrayLike, starts: Sequence[int] | Array = (), window: int = VUS_WINDOW
) -> float | None:
    """The volume under the range precision-recall surface (Paparrizos et al. 2022).

    Range average precision, averaged over buffers of 0 to ``window`` rows. Alarms in a buffer
    earn part of a hit, and recall is scaled by the share of events found. This is TSB-AD's
    form, at every threshold instead of 250 of them. No buffer crosses one of ``starts``.
    """
    if not labels.any():
        return None
    sweep, events = _Sweep(score), segments(labels, starts)
    edges = np.unique([0, *starts, len(labels)])
    recording = np.searchsorted(edges, events[:, 0], side="right")
    limits = np.column_stack([edges[recording - 1], edges[recording]])
    areas = []
    for width in range(window + 1):
        reach = np.clip(events + width // 2 * np.array([-1, 1]), limits[:, :1], limits[:, 1:])
        hits = sweep.rows(_buffered(labels, events, reach, width))
        near_hits = hits - sweep.rows(labels)
        # Events whose buffers overlap are found together.
        apart = np.flatnonzero(reach[1:, 0] >= reach[:-1, 1])
        ranges = zip(reach[np.r_[0, apart + 1], 0], reach[np.r_[apart, -1], 1], strict=True)
        peaks = np.array([sweep.levels[start:end].max() for start, end in ranges])
        recall = np.minimum(hits / (labels.sum() + near_hits / 2), 1)
        recall *= sweep.count(peaks) / len(peaks)
        areas.append(np.diff(recall, prepend=0) @ (hits / sweep.alarms))
    return float(np.mean(areas))


def _buffered(labels: Array, events: Array, reach: Array, width: int) -> Array:
    """[rows], 1 inside an event, and falling with the distance from it across its buffer."""
    soft = labels.astype(np.float64)
    slope = np.sqrt(1 - np.arange(1, width // 2 + 1) / max(width, 1))
    for (start, end), (low, high) in zip(events, reach, strict=True):
        soft[low:start] += slope[: start - low][::-1]
        soft[end:high] += slope[: high - end]
    return np.minimum(soft, 1)
