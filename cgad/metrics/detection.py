"""How well scores rank rows, and how well alarms match labels, row by row."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import average_precision_score, roc_auc_score

from cgad.core.series import Array
from cgad.errors import DataError


def ratio(part: float, whole: float) -> float | None:
    """``part / whole``, or None if there is no whole."""
    return float(part / whole) if whole else None


class Counts(NamedTuple):
    """Rows by label and alarm. Counts of several recordings add up."""

    true_alarms: int
    false_alarms: int
    anomalous_rows: int
    normal_rows: int

    @classmethod
    def of(cls, labels: Array, alarm: Array) -> Self:
        masks = (alarm & labels, alarm & ~labels, labels, ~labels)
        return cls(*(int(mask.sum()) for mask in masks))

    def figures(self) -> dict[str, float | None]:
        """Precision, recall, F1 and the share of normal rows in alarm."""
        alarms = self.true_alarms + self.false_alarms
        f1 = ratio(2 * self.true_alarms, alarms + self.anomalous_rows)
        return {
            "precision": ratio(self.true_alarms, alarms),
            "recall": ratio(self.true_alarms, self.anomalous_rows),
            "f1": f1 if self.anomalous_rows else None,
            "false_alarm_rate": ratio(self.false_alarms, self.normal_rows),
        }


def nan_lowest(score: ArrayLike) -> Array:
    """The scores as floats, with minus infinity for NaN."""
    values = np.asarray(score, dtype=np.float64)
    return np.where(np.isnan(values), -np.inf, values)


def dense_ranks(score: ArrayLike) -> Array:
    """Each score's place among the distinct scores, from 0: the same order, and finite."""
    return np.unique(nan_lowest(score), return_inverse=True)[1]


def segments(labels: Array, starts: Sequence[int] | Array = ()) -> Array:
    """[events, 2], the first row and the end of each stretch of True, cut at ``starts``."""
    first = np.zeros(len(labels) + 1, dtype=bool)
    first[np.asarray(starts, dtype=int)] = True
    now, before = np.r_[labels, False], np.r_[False, labels]
    opens, closes = now & (first | ~before), before & (first | ~now)
    return np.column_stack([np.flatnonzero(opens), np.flatnonzero(closes)])


def event_metrics(
    labels: Array, alarm: Array, starts: Sequence[int] | Array = ()
) -> dict[str, float | None]:
    """The labelled events, those with an alarm inside, and their mean delay in rows."""
    events = segments(labels, starts)
    delays = [int(alarm[a:b].argmax()) for a, b in events if alarm[a:b].any()]
    delay = ratio(sum(delays), len(delays))
    return {"events": len(events), "events_found": len(delays), "delay": delay}


def detection_metrics(
    labels: ArrayLike, score: ArrayLike, alarm: ArrayLike, starts: Sequence[int] | Array = ()
) -> dict[str, float | None]:
    """The figures of ``cgad evaluate``, with no point adjustment.

    ``starts`` are the rows at which another recording begins, which no event crosses.
    """
    truth, raised = np.asarray(labels, dtype=bool), np.asarray(alarm, dtype=bool)
    if truth.ndim != 1 or not truth.shape == raised.shape == np.shape(score):
        raise DataError(
            f"Labels, scores and alarms have the shapes {truth.shape}, {np.shape(score)} and "
            f"{raised.shape}. Give one of each per row."
        )
    ranks = dense_ranks(score)
    return {
        "ap": float(average_precision_score(truth, ranks)) if truth.any() else None,
        "auroc": float(roc_auc_score(truth, ranks)) if 0 < truth.sum() < len(truth) else None,
        **Counts.of(truth, raised).figures(),
        **event_metrics(truth, raised, starts),
    }
