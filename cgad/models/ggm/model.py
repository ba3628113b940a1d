"""Scores, thresholds and changed links of a Granger graphical model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cgad.config.classical import GgmConfig
from cgad.core import notes
from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.graph import Link
from cgad.models.base import Job
from cgad.models.ggm.refit import Autoregression, Refitter, divergence
from cgad.models.reference import Reference, ReferenceModel, by_target, normal_quantile

_MOST_NEW_LINKS = 512
"""Every possible link takes part in a refit. Of those absent from the graph, only so many can be
reported as changed, since each costs a number per scored row."""


class GgmModel(ReferenceModel):
    """The graph's lagged links are the reference's support.

    A feature is one signal at one of ``lags``: feature ``k * signals + j`` is signal ``j`` at
    ``lags[k]``. ``watched`` lists the reported links as flat indices into [signals, features].

    H. Qiu, Y. Liu, N. A. Subrahmanya and W. Li (2012). Granger Causality for Time-Series Anomaly
    Detection. IEEE International Conference on Data Mining (ICDM), 1074-1079.
    """

    config: GgmConfig

    def parents(self) -> Sequence[Link]:
        return by_target([link for link in self.graph.links if link.lag], self.signals.names)

    @property
    def history(self) -> int:
        return int(self.lags[-1]) + self._span - 1 + self.config.trailing

    @property
    def _span(self) -> int:
        return self.config.window if self.config.score == "kl" else 1

    @property
    def links(self) -> Sequence[Link]:
        names = self.signals.names
        places = np.unravel_index(self.watched, (len(names), len(self.lags), len(names)))
        weights = self.trained.coefficient.take(self.watched)
        return [
            Link(names[source], names[target], int(self.lags[k]), float(weight))
            for target, k, source, weight in zip(*places, weights, strict=True)
        ]

    def fit(self, job: Job) -> None:
        if len(self.parents()) < len(self.graph.links):
            notes.note("A Granger model uses lagged links only; the same-row links are left out.")
        searched = range(1, max(getattr(job.config.discovery, "max_lag", 1), 1) + 1)
        self.lags = np.array(sorted({*searched, *(link.lag for link in self.parents())}))
        self.refitter = Refitter(self.config, job.config.seed)
        self.watched = self._choose_watched(job.data.values)
        super().fit(job)

    def _choose_watched(self, values: Array) -> Array:
        """The graph's links, and the absent ones between the most correlated signals."""
        if self.config.score == "likelihood":
            return np.empty(0, dtype=np.int64)
        names, lags = self.signals.names, self.lags.tolist()
        promise = np.stack([values[lag:].T @ values[:-lag] for lag in lags], axis=1)
        promise = np.abs(promise / len(values)).round(9)
        for link in self.parents():
            promise[names.index(link.target), lags.index(link.lag), names.index(link.source)] = (
                np.inf
            )
        count = np.isinf(promise).sum() + _MOST_NEW_LINKS
        return np.sort(np.argsort(-promise, axis=None, kind="stable")[:count])

    def adopt(self, reference: Reference) -> None:
        super().adopt(reference)
        width, filled = len(self.signals), reference.filled
        feature = np.searchsorted(self.lags, reference.lag) * width + reference.source
        coefficient = np.zeros((width, len(self.lags) * width))
        np.add.at(
            coefficient, (np.nonzero(filled)[0], feature[filled]), reference.coefficient[filled]
        )
        centre = np.tile(reference.mean, len(self.lags))
        offset = (reference.coefficient * (centre[feature] - reference.centre)).sum(axis=1)
        self.trained = Autoregression(coefficient, centre, reference.mean + offset, reference.noise)

    def measure(self, values: Array, observed: Array, first: int, state: StateDict) -> Evidence:
        config, span, deepest = self.config, self._span, int(self.lags[-1])
        # Column t of these belongs to row t + deepest, the first whose features are all there.
        y, seen = values[deepest:].T, observed[deepest:].T
        x = np.vstack([values[deepest - lag :][: y.shape[1]].T for lag in self.lags])
        shape = (len(values) - first, len(self.signals))
        expected, noise, squares, shift, rows = np.full((5, *shape), np.nan)
        moved = np.full((shape[0], len(self.watched)), np.nan, dtype=np.float32)
        reference, floor = self.trained, self.reference.floor
        anchor, weight = self.refitter.tie(reference)
        if "refit" not in state:
            state["refit"] = reference.coefficient - anchor
            if config.trailing:
                state["trailing"] = reference.coefficient.copy()
        earliest = self.history if config.trailing else deepest
        for out in range(max(earliest - first, 0), shape[0]):
            end = out + first - deepest + 1
            now = slice(max(end - span, 0), end)
            if config.trailing:
                past = slice(now.start - config.trailing, now.start)
                before = x[:, past], y[:, past], seen[:, past]
                reference = self.refitter.trailing(*before, self.trained, floor, state["trailing"])
                anchor, weight = self.refitter.tie(reference)
            features, used = x[:, now] - reference.centre[:, None], seen[:, now]
            centred = y[:, now] - reference.mean[:, None]
            normal = fitted = reference.coefficient @ features
            if config.score == "kl":
                tied = anchor @ features
                self.refitter.solve(features, centred - tied, used, weight, state["refit"])
                fitted = tied + state["refit"] @ features
                moved[out] = (state["refit"] + anchor - reference.coefficient).take(self.watched)
            expected[out], noise[out] = reference.mean + normal[:, -1], reference.noise
            squares[out] = ((centred - fitted) ** 2 * used).sum(axis=1)
            shift[out] = ((fitted - normal) ** 2 * used).sum(axis=1)
            rows[out] = used.sum(axis=1)
        rows[rows == 0] = np.nan
        if config.score == "likelihood":
            surprise = squares / rows / noise**2 / 2
            row = np.nansum(surprise + np.log(noise * np.sqrt(2 * np.pi)), axis=1)
            row[np.isnan(surprise).all(axis=1)] = np.nan
            return Evidence(surprise[:, None], expected, row)
        # On normal rows a divergence shrinks as 1 / rows, so a window not yet full is scaled.
        fullness = rows / span
        score = fullness * divergence(noise**2, squares / rows + floor**2, shift / rows)
        moved *= np.sqrt(fullness, dtype=np.float32)[:, self.watched // len(x)]
        return Evidence(score[:, None], expected, links=np.abs(moved))

    def calibrate(self, normal: Evidence, job: Job) -> dict[str, Array]:
        # A signal that never moved scores 0 throughout, so no limit goes below the mean score of
        # Gaussian noise. The margin keeps a score that many windows share from counting as above.
        signals = normal_quantile(normal.values[:, 0], self.config.level)
        limits = {"signals": np.maximum(signals * (1 + 1e-6), 0.5 / self._span)}
        if normal.links is not None:
            error = self.trained.noise[self.watched // len(self.trained.centre)] / np.sqrt(
                self._span
            )
            links = normal_quantile(normal.links, 1 - job.config.threshold.risk)
            limits["links"] = np.maximum(links, error).astype(np.float32)
        return limits

    def relative(self, raw: Evidence) -> Evidence:
        values = raw.values / self.limits["signals"]
        links = None if raw.links is None else raw.links / self.limits["links"]
        return replace(raw, values=values, links=links, excess=values[:, 0])

    def state_dict(self) -> StateDict:
        own = {"lags": self.lags, "watched": self.watched, "seed": self.refitter.seed}
        return super().state_dict() | own

    def load(self, stored: StateDict) -> None:
        self.lags, self.watched = stored["lags"], stored["watched"]
        self.refitter = Refitter(self.config, stored["seed"])
        super().load(stored)
