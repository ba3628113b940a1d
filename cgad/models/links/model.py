"""Which links are followed, and when one counts as broken."""

from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np

from cgad.config.classical import LinksConfig
from cgad.core import notes
from cgad.core.evidence import Evidence
from cgad.core.series import Array, Runs, StateDict
from cgad.graph import Link
from cgad.models.base import Job
from cgad.models.links.online import follow
from cgad.models.reference import ReferenceModel, by_target, normal_quantile

_STEADY = 0.01
_SPANS_REMEMBERED = 3


class LinksModel(ReferenceModel):
    """Follows one term per link, its coefficient, and one per signal, its mean residual.

    The second is what lets a signal without links, or a plain offset, raise an alarm. Arrays over
    terms hold the signals first and then the links.

    D. Meli (2024). Explainable Online Unsupervised Anomaly Detection for Cyber-Physical Systems
    via Causal Discovery from Time Series. IEEE International Conference on Automation Science
    and Engineering (CASE).
    """

    config: LinksConfig

    @cached_property
    def _steady(self) -> set[str]:
        signals = self.signals
        steady = signals.of_kind("continuous") & (signals.scale < _STEADY * np.abs(signals.centre))
        return {signals.names[at] for at in np.flatnonzero(steady & self.config.drop_steady)}

    @cached_property
    def links(self) -> Sequence[Link]:
        links = [one for one in self.graph.links if not {one.source, one.target} & self._steady]
        if self.config.drop_weak and links:
            least = np.mean([abs(link.weight) for link in links]) * (1 - 1e-9)
            links = [link for link in links if abs(link.weight) >= least]
        return by_target(links, self.signals.names)

    def parents(self) -> Sequence[Link]:
        return self.links

    @cached_property
    def history(self) -> int:
        spans = _SPANS_REMEMBERED if self.config.memory == "forgetting" else 1
        return max((link.lag for link in self.links), default=0) + spans * self.config.window

    @property
    def _owner(self) -> Array:
        """[terms], the signal whose regression each term belongs to."""
        signals = np.arange(len(self.signals))
        return np.concatenate([signals, np.repeat(signals, self.reference.size)])

    def fit(self, job: Job) -> None:
        if self._steady:
            names = notes.listing(sorted(self._steady))
            notes.note(f"Nearly constant, so only their level is followed: {names}.")
        notes.inform(f"Following {len(self.links)} of the graph's {len(self.graph.links)} links.")
        super().fit(job)

    def measure(self, values: Array, observed: Array, first: int, state: StateDict) -> Evidence:
        config, normal = self.config, self.reference
        if "sums" not in state:
            side = normal.source.shape[1] + 2
            state["sums"] = np.zeros((len(self.signals), side, side))
        arrays = (normal.size, normal.source, normal.lag, normal.coefficient, normal.centre)
        changes, level, expected, variance = follow(
            values,
            observed,
            first,
            state["age"],
            (*arrays, normal.covariance, normal.mean),
            config.window if config.memory == "window" else 0,
            1 - 2 / (config.window + 1) if config.memory == "forgetting" else 1.0,
            state["sums"],
        )
        if config.limit == "quantile":
            # One threshold then suits any number of rows. The reference has an error of its own.
            error = np.sqrt(variance + 1 / np.maximum(normal.rows, 1))
            level /= error
            changes /= np.repeat(error, normal.size, axis=1)
        return Evidence(np.abs(level)[:, None], expected, links=np.abs(changes))

    def _errors(self) -> Array:
        """[terms], each term's standard error on one row, were the residuals independent."""
        normal = self.reference
        inflation = np.linalg.inv(normal.covariance).diagonal(axis1=1, axis2=2)[normal.filled]
        return normal.noise[self._owner] * np.sqrt(np.append(np.ones(len(normal.size)), inflation))

    def _norms(self, data: Runs) -> Array:
        """[terms], the 2-norm over all training rows of each term's change."""
        squares = np.zeros(len(self._owner))
        for run in data.slices():
            state: StateDict = {}
            for at in range(run.start, run.stop, self.block):
                rows = slice(at, min(at + self.block, run.stop))
                raw = self.changes(data.values[rows], data.observed[rows], state)
                squares += np.nansum(_terms(raw) ** 2, axis=0)
        return np.sqrt(squares)

    def calibrate(self, normal: Evidence, job: Job) -> dict[str, Array]:
        if self.config.limit == "norm":
            norms = np.maximum(self._norms(job.data), self.reference.floor[self._owner])
            return {"scale": norms, "broken": norms}
        terms, risk = _terms(normal), job.config.threshold.risk
        rows = np.maximum(np.isfinite(terms).sum(axis=0), 1)
        scale = np.maximum(np.sqrt(np.nansum(terms**2, axis=0) / rows), self._errors())
        # Overlapping windows show little of the tail, so a Gaussian one is the least assumed.
        gaussian = -NormalDist().inv_cdf(risk / (2 * len(scale))) * scale
        return {"scale": scale, "broken": np.maximum(normal_quantile(terms, 1 - risk), gaussian)}

    def relative(self, raw: Evidence) -> Evidence:
        terms, width = _terms(raw), len(self.signals)
        order = np.argsort(self._owner, kind="stable")
        starts = np.flatnonzero(order < width)
        broken = terms / self.limits["broken"]
        values, excess = (
            np.maximum.reduceat(ratio[:, order], starts, axis=1)
            for ratio in (terms / self.limits["scale"], broken)
        )
        return Evidence(values[:, None], raw.expected, links=broken[:, width:], excess=excess)


def _terms(raw: Evidence) -> Array:
    assert raw.links is not None
    return np.hstack([raw.values[:, 0], raw.links])
