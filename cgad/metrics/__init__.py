"""Figures that compare scores, alarms, rankings and graphs with the truth.

A NaN score counts as the lowest, and a tie is never broken in the truth's favour. A figure that
is undefined, such as recall with no anomaly, is None.
"""

from cgad.metrics.detection import Counts, detection_metrics
from cgad.metrics.ranking import hit_rate, rank_of
from cgad.metrics.structure import graph_metrics

__all__ = ["Counts", "detection_metrics", "graph_metrics", "hit_rate", "rank_of"]
