"""The contract of a scorer."""

from abc import ABC, abstractmethod
from typing import Any

from cgad.evidence import Evidence, HeldOut
from cgad.series import Array, Signals, Tree


class Scorer(ABC):
    """Puts every signal's evidence on one scale, and pools it into one score per row."""

    def __init__(self, config: Any, signals: Signals, signed: bool) -> None:
        self.config = config
        self.signals = signals
        self.signed = signed

    @abstractmethod
    def fit(self, held: HeldOut) -> None:
        """Learn what normal evidence looks like."""

    @abstractmethod
    def step(self, evidence: Evidence, observed: Array, state: Tree) -> tuple[Array, Array]:
        """The scores of the next rows of a run: [rows, signals] and [rows]."""

    @abstractmethod
    def dump(self) -> Tree:
        """What was learnt."""

    @abstractmethod
    def load(self, tree: Tree) -> None:
        """Take back what ``dump`` gave."""
