"""The contract of a scorer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Runs, Signals, StateDict

BLOCK_CELLS = 50_000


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

    def advice(self) -> list[str]:
        """What the user should know about the signals, a sentence each."""
        return []

    @abstractmethod
    def state_dict(self) -> StateDict:
        """What was learnt."""

    @abstractmethod
    def load(self, tree: StateDict) -> None:
        """Take back what ``state_dict`` gave."""


def blocks(data: Runs) -> Iterator[tuple[StateDict, slice]]:
    """The rows in pieces small enough for the processor's cache, each with its run's state."""
    size = max(BLOCK_CELLS // len(data.signals), 1)
    for run in data.slices():
        state: StateDict = {}
        for start in range(run.start, run.stop, size):
            yield state, slice(start, min(start + size, run.stop))
