"""Figures that compare scores, alarms, rankings and graphs with the truth.

A NaN score counts as the lowest, and a tie is never broken in the truth's favour. A figure that
is undefined, such as recall with no anomaly, is None.
"""

from cgad.metrics.detection import Counts, detection_metrics
from cgad.metrics.ranking import hit_rate, rank_of
from cgad.metrics.research import best_f1, composite_f1, point_adjusted_f1, tpr_at_fpr, vus_pr
from cgad.metrics.structure import graph_metrics

__all__ = [
    "Counts",
    "best_f1",
    "composite_f1",
    "detection_metrics",
    "graph_metrics",
    "hit_rate",
    "point_adjusted_f1",
    "rank_of",
    "tpr_at_fpr",
    "vus_pr",
]
