"""The contract of a scorer."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Signals, StateDict
from cgad.stats.scale import column_scales


class Scorer(ABC):
    """Puts every signal's evidence on one scale, and pools it into one score per row."""

    tail: ClassVar[float] = 0.02
    """The share of the held-out scores to which POT is fitted."""

    def __init__(self, config: Any, signals: Signals, signed: bool) -> None:
        self.config = config
        self.signals = signals
        self.signed = signed

    @abstractmethod
    def fit(self, held: HeldOut) -> None:
        """Learn what normal evidence looks like."""

    @abstractmethod
    def step(
        self, values: Array, observed: Array, evidence: Evidence, state: StateDict
    ) -> tuple[Array, Array]:
        """The scores of the next rows of a run: [rows, signals] and [rows]."""

    def threshold_range(self, risk: float) -> tuple[float, float]:
        """The thresholds outside which the held-out scores are not believed."""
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
