"""What a model hands to scoring, and what scoring hands to diagnosis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cgad.core.series import Array, Runs, StateDict


@dataclass(frozen=True)
class _ByRow:
    """A record of arrays that share their first axis."""

    values: Array

    def parts(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if part is not None}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(**{name: part[rows] for name, part in self.parts().items()})

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        """The rows of all pieces, copied into one record."""
        joined: dict[str, Any] = {}
        for name, first in pieces[0].parts().items():
            join = first.join if isinstance(first, _ByRow) else np.concatenate
            joined[name] = join([getattr(piece, name) for piece in pieces])
        return cls(**joined)

    def state_dict(self) -> StateDict:
        return {
            name: part.state_dict() if isinstance(part, _ByRow) else part
            for name, part in self.parts().items()
        }


@dataclass(frozen=True)
class Evidence(_ByRow):
    """How far each signal is from what a model expects. NaN where it cannot tell yet."""

    values: Array
    """[rows, views, signals]. A view is one question asked of every signal; view 0 is the
    model's main one. Signed residuals in prepared units if ``Model.signed``, else a measure
    in which higher is worse."""
    expected: Array | None = None
    """[rows, signals], the value that the model expected, in prepared units. Linear mechanisms
    give what the parents and the clock explain, since a signal's own past follows a fault."""
    row: Array | None = None
    """[rows], a joint model's own score, which takes the place of pooling."""
    links: Array | None = None
    """[rows, links], how much each of ``Model.links`` has changed; above 1 is broken."""
    excess: Array | None = None
    """[rows, signals], the ratio to the threshold of the method's paper; above 1 is an alarm."""
    widening: Array | None = None
    """[rows, signals], how many times wider than usual the normal band round ``expected`` is."""
    rounded: Array | None = None
    """[rows, signals], the step of a reading that is rounded more coarsely than in training."""


@dataclass(frozen=True)
class HeldOut:
    """Normal rows and their evidence from a model that was not fitted to them."""

    data: Runs
    evidence: Evidence
    noise: Array | None = None
    """[views, signals], the deviation of a residual from reading errors alone, if known."""
    screened: bool = False
    """Whether incidents are gaps already, so that whatever is left is normal."""


@dataclass(frozen=True)
class Trace(_ByRow):
    """Everything known about consecutive scored rows of one run."""

    values: Array
    """[rows, signals], prepared."""
    observed: Array
    """[rows, signals], False in a gap."""
    evidence: Evidence
    signals: Array
    """[rows, signals], each signal's calibrated score: about a z-score, higher is worse."""
    score: Array
    """[rows]"""
    alarm: Array
    """[rows], bool"""
    deviation: Array | None = None
    """[rows], the largest z-score of any signal, before any compression."""
    absorbed: Array | None = None
    """[rows, signals], the offset in prepared units of a signal that only adaptation keeps out
    of alarm; else 0."""

    @classmethod
    def load(cls, stored: StateDict) -> Self:
        return cls(**{**stored, "evidence": Evidence(**stored["evidence"])})
