"""The contract of a scorer."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Signals, StateDict
from cgad.stats.scale import column_scales


class Scores(NamedTuple):
    """What a scorer makes of some rows. The fields are those of ``Trace``."""

    signals: Array
    score: Array
    deviation: Array | None = None
    absorbed: Array | None = None


class Scorer(ABC):
    """Puts every signal's evidence on one scale, and pools it into one score per row."""

    tail: ClassVar[float] = 0.02
    """The share of the held-out scores to which POT is fitted."""

    def __init__(self, config: Any, signals: Signals, signed: bool) -> None:
        self.config = config
        self.signals = signals
        self.signed = signed
        self.threshold = math.inf
        """Set once it is known, for a scorer with rules that raise an alarm by themselves."""

    @abstractmethod
    def fit(self, held: HeldOut) -> None:
        """Learn what normal evidence looks like."""

    @abstractmethod
    def step(self, values: Array, observed: Array, evidence: Evidence, state: StateDict) -> Scores:
        """The scores of the next rows of a run."""

    def held_out_scores(self, held: HeldOut) -> Array:
        """[rows], the scores of the rows that it was fitted to, to set the threshold on."""
        scores = np.empty(len(held.data))
        for state, rows in held.data.blocks():
            values, observed = held.data.values[rows], held.data.observed[rows]
            scores[rows] = self.step(values, observed, held.evidence[rows], state).score
        return scores

    def threshold_range(self, risk: float, scores: Array) -> tuple[float, float]:
        """The thresholds outside which the held-out ``scores`` are not believed."""
        return -math.inf, math.inf

    def residual_scales(self) -> Array | None:
        """[2, views, signals], the residuals' median and scale, if all views are scaled."""
        return None

    def advice(self) -> list[str]:
        """What the user should know about the signals, a sentence each."""
        return []

    @abstractmethod
    def state_dict(self) -> StateDict:
        """What was learnt."""

    @abstractmethod
    def load(self, stored: StateDict) -> None:
        """Take back what ``state_dict`` gave."""


def residual_scales(held: HeldOut) -> Array:
    """[2, views, signals], the median and the robust scale of the residuals."""
    values = held.evidence.values
    found = [column_scales(values[:, view], held.data.observed) for view in range(values.shape[1])]
    return np.stack(found, axis=1)
