"""The three answers of an explanation, put together."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cgad.config.diagnosis import DiagnosisConfig, PropagationConfig
from cgad.diagnosis.mechanisms import Mechanisms
from cgad.diagnosis.propagation import propagator, surprise
from cgad.diagnosis.structure import adjacency, link_arrays, upstream
from cgad.errors import DataError
from cgad.evidence import Trace
from cgad.graph import Graph, Link
from cgad.notes import listing
from cgad.results import LINK_COLUMNS, Explanation
from cgad.series import Array, Runs, Signals, Tree

BROKEN = 4.0
"""The t-value above which a coefficient counts as changed."""
LINK_ROWS = 1000
"""The most rows on which the coefficients are tested."""


class Diagnoser:
    """Explains stretches of scored rows."""

    def __init__(
        self,
        config: DiagnosisConfig,
        signals: Signals,
        graph: Graph,
        links: Sequence[Link],
        mechanisms: Mechanisms,
    ) -> None:
        self.config = config
        self.names = pd.Index(signals.names)
        self.mechanisms = mechanisms
        self.drives = adjacency([*graph.links, *links], signals.names)
        self.watched = link_arrays(links, signals.names)

    @classmethod
    def fit(cls, config: DiagnosisConfig, data: Runs, graph: Graph, links: Sequence[Link]) -> Self:
        """``links`` are the columns of ``Evidence.links``, if the model watches links itself."""
        return cls(config, data.signals, graph, links, Mechanisms.fit(data, graph))

    def dump(self) -> Tree:
        return {"mechanisms": self.mechanisms.dump()}

    @classmethod
    def load(
        cls,
        tree: Tree,
        config: DiagnosisConfig,
        signals: Signals,
        graph: Graph,
        links: Sequence[Link],
    ) -> Self:
        return cls(config, signals, graph, links, Mechanisms(**tree["mechanisms"]))

    def explain(self, trace: Trace, start: int, target: str | None = None) -> Explanation:
        """Judge the rows from ``start`` on. Earlier rows are context."""
        suspects = self._suspects(target)
        scores = np.nan_to_num(trace.signals[start:])
        affected = np.sqrt((np.maximum(scores, 0) ** 2).mean(axis=0))
        sources, targets, lags, strengths = self._changed_links(trace, start)
        if isinstance(self.config, PropagationConfig):
            causes = self._propagator @ surprise(scores).mean(axis=0)
        else:
            ends = targets if self.config.end == "target" else sources
            causes = np.bincount(ends, strengths**2, len(self.names)) + (affected / BROKEN) ** 2
        broken = np.flatnonzero((strengths > 1) & suspects[targets])
        broken = broken[np.argsort(-strengths[broken], kind="stable")]
        columns = self.names[sources[broken]], self.names[targets[broken]], lags[broken]
        return Explanation(
            self._ranked(causes * suspects, suspects, affected),
            self._ranked(affected),
            pd.DataFrame(dict(zip(LINK_COLUMNS, (*columns, strengths[broken]), strict=True))),
        )

    @cached_property
    def _propagator(self) -> Array:
        assert isinstance(self.config, PropagationConfig)
        return propagator(self.drives, self.config.alpha)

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

    def _changed_links(self, trace: Trace, start: int) -> tuple[Array, Array, Array, Array]:
        """Source, target, lag and strength of every link. Above 1 is broken."""
        if trace.evidence.links is not None:
            return *self.watched, np.sqrt(
                (np.nan_to_num(trace.evidence.links[start:]) ** 2).mean(0)
            )
        mechanisms = self.mechanisms
        rows = np.arange(start, min(len(trace), start + LINK_ROWS))
        changes = mechanisms.coefficient_changes(trace.values, trace.observed, rows)
        used = mechanisms.used
        targets = np.nonzero(used)[0]
        return mechanisms.sources[used], targets, mechanisms.lags[used], changes[used] / BROKEN

    def _ranked(self, strengths: Array, *ties: Array) -> pd.Series:
        """Strongest first. What ``ties`` leave tied goes by name, never by column order."""
        keys = [-key.astype(float) for key in (strengths, *ties)]
        order = np.lexsort((self._alphabet, *reversed(keys)))
        return pd.Series(strengths[order], self.names[order], name="strength")

    @cached_property
    def _alphabet(self) -> Array:
        return self.names.argsort().argsort()
