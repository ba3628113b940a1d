"""Figures that the literature reports. Those that pick a threshold do so with the labels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import hmean
from sklearn.metrics import precision_recall_curve, roc_curve

from cgad.core.series import Array
from cgad.metrics.detection import dense_ranks, event_metrics, ratio, segments

VUS_WINDOW = 100
"""The widest buffer of VUS-PR, in rows: half of it on either side of an event."""


def tpr_at_fpr(labels: Array, score: ArrayLike, fpr: float) -> float | None:
    """The best recall of a threshold that alarms on at most this share of normal rows."""
    if labels.all() or not labels.any():
        return None
    false_rate, true_rate, _ = roc_curve(labels, dense_ranks(score), drop_intermediate=False)
    return float(true_rate[false_rate <= fpr].max())


def best_f1(labels: Array, score: ArrayLike) -> float | None:
    """The largest F1 = 2 P R / (P + R) along the precision-recall curve."""
    if not labels.any():
        return None
    return float(hmean(precision_recall_curve(labels, dense_ranks(score))[:2]).max())


def point_adjusted_f1(
    labels: Array, score: ArrayLike, starts: Sequence[int] | Array = ()
) -> float | None:
    """The best-threshold F1 when one alarm inside an event counts for all of its rows."""
    adjusted = dense_ranks(score)
    for start, end in segments(labels, starts):
        adjusted[start:end] = adjusted[start:end].max()
    return best_f1(labels, adjusted)


def composite_f1(labels: Array, alarm: Array, starts: Sequence[int] | Array = ()) -> float | None:
    """The harmonic mean of precision over rows and recall over events."""
    counted = event_metrics(labels, alarm, starts)
    recall = ratio(counted["events_found"] or 0, counted["events"] or 0)
    return float(hmean([labels[alarm].mean(), recall])) if recall else recall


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
    ranks, events = dense_ranks(score), segments(labels, starts)

    def in_alarm(of: Array, weights: Array | None = None) -> Array:
        """[thresholds], from the highest down: the number, or weight, of these ranks in alarm."""
        return np.bincount(of, weights, ranks.max() + 1)[::-1].cumsum()

    alarms, true_alarms = in_alarm(ranks), in_alarm(ranks[labels])
    edges = np.unique([0, *starts, len(labels)])
    recording = np.searchsorted(edges, events[:, 0], side="right")
    limits = np.column_stack([edges[recording - 1], edges[recording]])
    areas = []
    for width in range(window + 1):
        reach = np.clip(events + width // 2 * np.array([-1, 1]), limits[:, :1], limits[:, 1:])
        hits = in_alarm(ranks, _buffered(labels, events, reach, width))
        # Events whose buffers overlap are found together.
        apart = np.flatnonzero(reach[1:, 0] >= reach[:-1, 1])
        ranges = zip(reach[np.r_[0, apart + 1], 0], reach[np.r_[apart, -1], 1], strict=True)
        peaks = np.array([ranks[start:end].max() for start, end in ranges])
        recall = np.minimum(hits / (labels.sum() + (hits - true_alarms) / 2), 1)
        recall *= in_alarm(peaks) / len(peaks)
        areas.append(np.diff(recall, prepend=0) @ (hits / alarms))
    return float(np.mean(areas))


def _buffered(labels: Array, events: Array, reach: Array, width: int) -> Array:
    """[rows], 1 inside an event, and falling with the distance from it across its buffer."""
    soft = labels.astype(np.float64)
    slope = np.sqrt(1 - np.arange(1, width // 2 + 1) / max(width, 1))
    for (start, end), (low, high) in zip(events, reach, strict=True):
        soft[low:start] += slope[: start - low][::-1]
        soft[end:high] += slope[: high - end]
    return np.minimum(soft, 1)
