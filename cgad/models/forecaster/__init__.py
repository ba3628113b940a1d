"""CGAD's forecaster: gated temporal convolutions, and graph convolutions along the causal graph.

It predicts row t of [rows, signals] from the ``window`` rows before it, and is trained on the mean
squared error. The paper weights the graph by transfer entropy, and scores each signal's error by
its median absolute deviation; the preset ``te-gcn-paper`` puts the three together.
``te-gcn`` adds a head that sees the parents alone, follows the errors with control charts, and has
blocks whose work overlapping windows share.

Reference:
    F. G. Febrinanto, K. Moore, C. Thapa, M. Liu, V. Saikrishna, J. Ma and F. Xia, "Entropy Causal
    Graphs for Multivariate Time Series Anomaly Detection", arXiv:2312.09478, 2023;
    doi:10.1145/3757922.
"""

from typing import cast

import numpy as np

from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.graph import Graph, Link, with_links
from cgad.models.base import LARGEST, Job
from cgad.models.forecaster.network import Forecaster
from cgad.models.forecaster.two_heads import TwoHeadForecaster
from cgad.models.network import JointNetwork, JointNetworkModel, seeded
from cgad.models.views import PLAIN, ViewsModel

__all__ = ["ForecasterModel", "TwoHeadModel"]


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

    def build(self) -> JointNetwork:
        return Forecaster(self.config, self.columns, self._strengths())

    def _strengths(self) -> Array:
        return link_strengths(self.graph)[np.ix_(self.columns, self.columns)]

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        evidence = super().evidence(windows, seen, age)
        if self.network and evidence.expected is not None:
            evidence.values[age == 0] = evidence.expected[age == 0] = np.nan
        return evidence


class TwoHeadModel(ViewsModel, ForecasterModel):
    """The forecaster with ``parents_head``, whose heads give the two views that read parents."""

    block = 128
    """Measured on 38 signals: fewer rows repeat more of the lead-in, and more leave the cache."""

    def linear_graph(self) -> Graph:
        """Each linked pair also within the row, since an effect may take less than a row."""
        links = self.graph.links if self.config.gcn else ()
        same_row = (Link(*link[:2], 0) for link in links if link.source != link.target)
        return with_links(Graph(self.graph.signals, links), same_row)

    @property
    def reach(self) -> int:
        return self.network.history if self.network else 0

    def build(self) -> TwoHeadForecaster:
        reach = max(self.graph.max_lag, PLAIN.own_lags)
        return TwoHeadForecaster(self.config, self.columns, self._strengths(), reach)

    def learn(self, job: Job) -> None:
        if len(self.columns):
            with seeded(job.config.seed):
                network = self.build()
            network.start_from(self.linear.mechanisms.regressions, job.data)
            self.train(network, job)

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        """Not yet residuals: both heads' predictions, NaN for a signal that never moved.

        The windows follow each other, so the network gets their rows as one stretch.
        """
        means = np.full((len(windows), 2, len(self.signals)), np.nan)
        if network := cast(TwoHeadForecaster | None, self.network):
            rows = np.concatenate([windows[0, :-1], windows[:, -1]])
            (found,) = network.run(network.predict, rows.clip(-LARGEST, LARGEST))
            means[..., self.columns] = found
        return Evidence(means)

    def predict(self, values: Array, observed: Array, state: StateDict) -> Array:
        return ForecasterModel.step(self, values, observed, state).values

    def state_dict(self) -> StateDict:
        return super().state_dict() | ForecasterModel.state_dict(self)

    def load(self, stored: StateDict) -> None:
        super().load(stored)
        ForecasterModel.load(self, stored)
