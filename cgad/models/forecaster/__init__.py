"""CGAD's forecaster: gated temporal convolutions, and graph convolutions along the causal graph.

It predicts row t of [rows, signals] from the ``window`` rows before it, and is trained on the mean
squared error. The paper weights the graph by transfer entropy, and scores each signal's error by
its median absolute deviation; the preset ``te-gcn`` puts the three together.

Reference:
    F. G. Febrinanto, K. Moore, C. Thapa, M. Liu, V. Saikrishna, J. Ma and F. Xia, "Entropy Causal
    Graphs for Multivariate Time Series Anomaly Detection", arXiv:2312.09478, 2023;
    doi:10.1145/3757922.
"""

import numpy as np

from cgad.core.evidence import Evidence
from cgad.core.series import Array
from cgad.graph import Graph
from cgad.models.forecaster.network import Forecaster
from cgad.models.network import JointNetworkModel

__all__ = ["ForecasterModel"]


def link_strengths(graph: Graph) -> Array:
    """[sources, targets], each pair's strongest link over all lags, scaled to at most 1.

    A signal's own past is left out, because the graph convolution adds self-loops.
    """
    position = {name: at for at, name in enumerate(graph.signals)}
    strengths = np.zeros((len(position), len(position)))
    for link in graph.links:
        pair = position[link.source], position[link.target]
        strengths[pair] = max(strengths[pair], abs(link.weight))
    np.fill_diagonal(strengths, 0)
    return strengths / (strengths.max() or 1)


class ForecasterModel(JointNetworkModel):
    """The evidence is each signal's error of prediction. A run's first row has none."""

    block = 32

    def build(self) -> Forecaster:
        strengths = link_strengths(self.graph)[np.ix_(self.columns, self.columns)]
        return Forecaster(self.config, self.columns, strengths)

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        evidence = super().evidence(windows, seen, age)
        if self.network and evidence.expected is not None:
            evidence.values[age == 0] = evidence.expected[age == 0] = np.nan
        return evidence
