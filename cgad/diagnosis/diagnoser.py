"""The three answers of an explanation, put together."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cgad.config.diagnosis import DiagnosisConfig, OriginConfig, PropagationConfig
from cgad.core.evidence import Trace
from cgad.core.notes import listing
from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.diagnosis.links import BROKEN, Changes, coefficient_changes, watched_changes
from cgad.diagnosis.mechanisms import Mechanisms
from cgad.diagnosis.origin import LARGEST_Z, Origin
from cgad.diagnosis.propagation import propagator, surprise
from cgad.diagnosis.structure import adjacency, link_arrays, upstream
from cgad.diagnosis.yardstick import Yardstick
from cgad.errors import DataError
from cgad.graph import Graph, Link
from cgad.results import LINK_COLUMNS, Explanation

MOST_ROWS = 20_000
"""About how many training rows the reference is fitted to. More would only cost time."""
BLOCK = 500
LEADING = 0.5
"""A listed link touches a cause with at least this share of the first one's strength."""


class Diagnoser:
    """Explains stretches of scored rows."""

    def __init__(
        self,
        config: DiagnosisConfig,
        signals: Signals,
        graph: Graph,
        links: Sequence[Link],
        mechanisms: Mechanisms,
        yardstick: Yardstick | None,
    ) -> None:
        self.config = config
        self.names = pd.Index(signals.names)
        self.mechanisms = mechanisms
        self.yardstick = yardstick
        self.drives = adjacency(graph.links, signals.names)
        self.watched = link_arrays(links, signals.names)

    @classmethod
    def fit(cls, config: DiagnosisConfig, data: Runs, graph: Graph, links: Sequence[Link]) -> Self:
        """``links`` are the columns of ``Evidence.links``, if the model watches links itself."""
        blocks = np.arange(len(data)) // max(BLOCK, 4 * graph.max_lag)
        sample = data.select(blocks % -(-len(data) // MOST_ROWS) == 0)
        mechanisms = Mechanisms.fit(sample, graph)
        measured = isinstance(config, OriginConfig)
        yardstick = Yardstick.fit(data, sample, mechanisms) if measured else None
        return cls(config, data.signals, graph, links, mechanisms, yardstick)

    def state_dict(self) -> StateDict:
        tree = {"mechanisms": self.mechanisms.state_dict()}
        return tree | ({"yardstick": self.yardstick.state_dict()} if self.yardstick else {})

    @classmethod
    def load(
        cls,
        tree: StateDict,
        config: DiagnosisConfig,
        signals: Signals,
        graph: Graph,
        links: Sequence[Link],
    ) -> Self:
        mechanisms = Mechanisms.load(tree["mechanisms"], len(signals))
        measured = isinstance(config, OriginConfig)
        yardstick = Yardstick.load(tree["yardstick"], len(signals)) if measured else None
        return cls(config, signals, graph, links, mechanisms, yardstick)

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
            assert self.yardstick is not None
            origin = Origin(config, self.mechanisms, self.yardstick, self.drives)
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
