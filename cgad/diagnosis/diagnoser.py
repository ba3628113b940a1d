"""The three answers of an explanation, put together."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cgad.config.diagnosis import DiagnosisConfig, OriginConfig, PropagationConfig
from cgad.config.linear import LinearConfig
from cgad.core.evidence import HeldOut, Trace
from cgad.core.notes import listing
from cgad.core.series import Array, StateDict
from cgad.diagnosis.baseline import Baseline
from cgad.diagnosis.components import Components
from cgad.diagnosis.departures import LARGEST_Z, Departures
from cgad.diagnosis.links import BROKEN, Changes, coefficient_changes, watched_changes
from cgad.diagnosis.mechanisms import ScaledMechanisms
from cgad.diagnosis.origin import Origin
from cgad.diagnosis.propagation import propagator, surprise
from cgad.diagnosis.structure import adjacency, confidences, doubtful_pairs, link_arrays, upstream
from cgad.errors import DataError
from cgad.models.base import Job, Model
from cgad.models.linear import LinearModel
from cgad.results import LINK_COLUMNS, Explanation
from cgad.scoring.base import Scorer, residual_scales
from cgad.stats.scale import LEAST_SCALE

MOST_ROWS = 20_000
"""About how many training rows the reference is fitted to. More would only cost time."""
BLOCK = 500
SAME_COMPONENT = 0.5
"""The confidence that two signals of one component are linked where the graph says less: even."""
_REFERENCE = LinearConfig(own_lags=0, min_gain=0, tolerance=0)
"""The mechanisms for a model that has none: the links of the graph and no more."""
LEADING = 0.5
"""A listed link touches a cause with at least this share of the first one's strength."""


class Diagnoser:
    """Explains stretches of scored rows."""

    def __init__(
        self,
        config: DiagnosisConfig,
        model: Model,
        mechanisms: ScaledMechanisms,
        baseline: Baseline | None,
    ) -> None:
        self.config, self.mechanisms, self.baseline = config, mechanisms, baseline
        self.names = pd.Index(model.signals.names)
        self.drives = adjacency(model.graph.links, model.signals.names)
        self.watched = link_arrays(model.links, model.signals.names)
        self._components, self._origin = None, None
        if config.components:
            self._components = Components.of(config.components, model.signals.names)
        if isinstance(config, OriginConfig) and baseline:
            departures = Departures(mechanisms, baseline, config.without)
            doubtful = doubtful_pairs(model.graph, model.signals.names)
            confidence = confidences(model.graph, model.signals.names)
            if self._components:
                presumed = self._components.pairs() & (confidence < SAME_COMPONENT)
                doubtful[presumed], confidence[presumed] = True, SAME_COMPONENT
            self._origin = Origin(departures, self.drives, doubtful, confidence)

    @classmethod
    def fit(cls, job: Job, model: Model, scorer: Scorer, held: HeldOut) -> Self:
        """Take the model's mechanisms and the scorer's scales, and fit only what they lack.

        ``held`` is what the scorer was fitted to.
        """
        config, data = job.config.diagnosis, job.data
        blocks = np.arange(len(data)) // max(BLOCK, 4 * model.history)
        kept = blocks % -(-len(data) // MOST_ROWS) == 0
        sample = data.select(kept)
        if linear := model.linear:
            held = HeldOut(held.data.select(kept), held.evidence[kept])
        else:
            linear = LinearModel(_REFERENCE, data.signals, model.graph)
            linear.fit(job := replace(job, data=sample, held_out=job.held_out[kept]))
            held = linear.held_out(job)
        if (scales := scorer.residual_scales() if model.linear else None) is None:
            scales = residual_scales(held)
            scales[1] = np.maximum(scales[1], LEAST_SCALE)
        mechanisms, baseline = ScaledMechanisms(linear, scales, bool(model.linear)), None
        if isinstance(config, OriginConfig):
            series = mechanisms.series(sample.values, held.evidence)
            baseline = Baseline.fit(sample, series, held.data.observed & ~sample.outliers())
        return cls(config, model, mechanisms, baseline)

    def state_dict(self) -> StateDict:
        stored: StateDict = {"scales": self.mechanisms.scales}
        if not self.mechanisms.scored:
            stored["model"] = self.mechanisms.model.state_dict()
        return stored | ({"baseline": self.baseline._asdict()} if self.baseline else {})

    @classmethod
    def load(cls, stored: StateDict, config: DiagnosisConfig, model: Model) -> Self:
        if not (linear := model.linear):
            linear = LinearModel(_REFERENCE, model.signals, model.graph)
            linear.load(stored["model"])
        scales = stored["scales"]
        baseline = Baseline(**stored["baseline"]) if isinstance(config, OriginConfig) else None
        width = len(model.signals)
        if scales.shape[-1] != width or (baseline and not baseline.fits(width)):
            raise ValueError("the scales of its diagnosis do not match its signals")
        return cls(config, model, ScaledMechanisms(linear, scales, bool(model.linear)), baseline)

    def explain(self, trace: Trace, start: int, target: str | None = None) -> Explanation:
        """Explain the rows from ``start`` on. Earlier rows are context."""
        suspects, watched = self._suspects(target), trace.evidence.links
        trace = self.mechanisms.with_residuals(trace)
        if watched is None:
            changes = coefficient_changes(self.mechanisms, trace, start)
        else:
            changes = watched_changes(self.watched, watched[start:])
        causes, affected = self._strengths(trace, start, suspects, changes)
        causes, listed = causes * suspects, changes.broken & suspects[changes.targets]
        if watched is None:
            # The test fires on old misfits too, which have nothing to do with this stretch.
            leading = causes >= LEADING * causes.max()
            listed &= leading[changes.sources] | leading[changes.targets]
        return Explanation(
            self._ranked(causes, suspects, affected),
            self._ranked(affected),
            self._table(changes, listed),
            self._by_component(causes),
        )

    def _suspects(self, target: str | None) -> Array:
        """A mask of the signals that can be causes."""
        if target is None:
            return np.ones(len(self.names), dtype=bool)
        if target not in self.names:
            raise DataError(
                f"The target {target!r} is not a signal of the model. "
                f"Choose from {listing(self.names)}."
            )
        return upstream(self.drives, self.names.get_loc(target))

    def _strengths(
        self, trace: Trace, start: int, suspects: Array, changes: Changes
    ) -> tuple[Array, Array]:
        """Each signal as a cause, and as affected."""
        config = self.config
        scores = np.clip(np.nan_to_num(trace.signals[start:]), 0, LARGEST_Z)
        affected = np.sqrt((scores**2).mean(axis=0))
        if isinstance(config, OriginConfig):
            origin = self._origin
            assert origin is not None
            affected = np.maximum(affected, origin.departures.moves(trace, start))
            return origin.causes(trace, start, suspects), affected
        if isinstance(config, PropagationConfig):
            return self._propagator @ surprise(scores).mean(axis=0), affected
        # A signal's own score counts as one more link, so that one without links can be a cause.
        ends = changes.targets if config.end == "target" else changes.sources
        changed = np.bincount(ends, changes.strengths**2, len(self.names))
        return changed + (affected / BROKEN) ** 2, affected

    @cached_property
    def _propagator(self) -> Array:
        assert isinstance(self.config, PropagationConfig)
        return propagator(self.drives, self.config.alpha)

    def _ranked(self, strengths: Array, *ties: Array) -> pd.Series:
        """Strongest first. What ``ties`` leave tied goes by name, never by column order."""
        strengths = _rounded(strengths)
        keys = [-_rounded(key) for key in reversed(ties)]
        order = np.lexsort((self._alphabet, *keys, -strengths))
        return pd.Series(strengths[order], self.names.take(order), name="strength")

    def _by_component(self, causes: Array) -> pd.Series:
        if self._components is None:
            return pd.Series(causes[:0], self.names[:0], name="strength")
        strengths = _rounded(self._components.strengths(causes))
        order = np.argsort(-strengths, kind="stable")
        return pd.Series(strengths[order], self._components.names.take(order), name="strength")

    def _table(self, changes: Changes, listed: Array) -> pd.DataFrame:
        if not listed.any():
            return self._no_links.copy()
        order = np.flatnonzero(listed)
        order = order[np.argsort(-changes.strengths[order], kind="stable")]
        sources, targets, lags, strengths = (column[order] for column in changes[:4])
        columns = self.names[sources], self.names[targets], lags, strengths
        return pd.DataFrame(dict(zip(LINK_COLUMNS, columns, strict=True)))

    @cached_property
    def _no_links(self) -> pd.DataFrame:
        columns = self.names[:0], self.names[:0], np.zeros(0, dtype=np.int64), np.zeros(0)
        return pd.DataFrame(dict(zip(LINK_COLUMNS, columns, strict=True)))

    @cached_property
    def _alphabet(self) -> Array:
        return self.names.argsort().argsort()


def _rounded(values: Array) -> Array:
    """To about nine digits, so that rounding errors do not decide between equals."""
    fraction, exponent = np.frexp(values.astype(float))
    return np.ldexp(np.round(fraction * 2**30), exponent - 30)
