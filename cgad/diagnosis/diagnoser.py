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
from cgad.diagnosis.levels import Levels
from cgad.diagnosis.links import BROKEN, Changes, coefficient_changes, watched_changes
from cgad.diagnosis.mechanisms import Mechanisms
from cgad.diagnosis.origin import LARGEST_Z, Origin
from cgad.diagnosis.propagation import propagator, surprise
from cgad.diagnosis.structure import adjacency, link_arrays, upstream
from cgad.errors import DataError
from cgad.models.base import Job, Model
from cgad.models.linear import LinearModel
from cgad.results import LINK_COLUMNS, Explanation
from cgad.scoring.base import Scorer, residual_scales
from cgad.stats.scale import LEAST_SCALE

MOST_ROWS = 20_000
"""About how many training rows the reference is fitted to. More would only cost time."""
BLOCK = 500
_REFERENCE = LinearConfig(own_lags=0, min_gain=0, tolerance=0)
"""The mechanisms for a model that has none: the links of the graph and no more."""
LEADING = 0.5
"""A listed link touches a cause with at least this share of the first one's strength."""


class Diagnoser:
    """Explains stretches of scored rows."""

    def __init__(
        self, config: DiagnosisConfig, model: Model, mechanisms: Mechanisms, levels: Levels | None
    ) -> None:
        self.config, self.mechanisms, self.levels = config, mechanisms, levels
        self.names = pd.Index(model.signals.names)
        self.drives = adjacency(model.graph.links, model.signals.names)
        self.watched = link_arrays(model.links, model.signals.names)

    @classmethod
    def fit(cls, job: Job, model: Model, scorer: Scorer) -> Self:
        """Take the model's mechanisms and the scorer's scales, and fit only what they lack."""
        config, data = job.config.diagnosis, job.data
        blocks = np.arange(len(data)) // max(BLOCK, 4 * model.history)
        sample = data.select(blocks % -(-len(data) // MOST_ROWS) == 0)
        if not (linear := model.linear):
            linear = LinearModel(_REFERENCE, data.signals, model.graph)
            linear.fit(replace(job, data=sample))
        if (scales := scorer.residual_scales() if model.linear else None) is None:
            scales = residual_scales(HeldOut(sample, linear.over_runs(sample)))
            scales[1] = np.maximum(scales[1], LEAST_SCALE)
        levels = Levels.fit(sample) if isinstance(config, OriginConfig) else None
        return cls(config, model, Mechanisms(linear, scales, bool(model.linear)), levels)

    def state_dict(self) -> StateDict:
        stored: StateDict = {"scales": self.mechanisms.scales}
        if not self.mechanisms.scored:
            stored["model"] = self.mechanisms.model.state_dict()
        return stored | ({"levels": self.levels._asdict()} if self.levels else {})

    @classmethod
    def load(cls, stored: StateDict, config: DiagnosisConfig, model: Model) -> Self:
        if not (linear := model.linear):
            linear = LinearModel(_REFERENCE, model.signals, model.graph)
            linear.load(stored["model"])
        scales = stored["scales"]
        levels = Levels(**stored["levels"]) if isinstance(config, OriginConfig) else None
        if any(part.shape[-1] != len(model.signals) for part in (scales, *(levels or ()))):
            raise ValueError("the scales of its diagnosis do not match its signals")
        return cls(config, model, Mechanisms(linear, scales, bool(model.linear)), levels)

    def explain(self, trace: Trace, start: int, target: str | None = None) -> Explanation:
        """Judge the rows from ``start`` on. Earlier rows are context."""
        suspects = self._suspects(target)
        if trace.evidence.links is None:
            changes = coefficient_changes(self.mechanisms, trace, start)
        else:
            changes = watched_changes(self.watched, trace.evidence.links[start:])
        causes, affected = self._strengths(trace, start, suspects, changes)
        causes, listed = causes * suspects, changes.broken & suspects[changes.targets]
        if trace.evidence.links is None:
            # The test fires on old misfits too, which have nothing to do with this stretch.
            leading = causes >= LEADING * causes.max()
            listed &= leading[changes.sources] | leading[changes.targets]
        return Explanation(
            self._ranked(causes, suspects, affected),
            self._ranked(affected),
            self._table(changes, listed),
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
            assert self.levels is not None
            origin = Origin(config, self.mechanisms, self.levels, self.drives)
            affected = np.maximum(affected, origin.moves(trace, start))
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
