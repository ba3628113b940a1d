"""Settings of diagnosis."""

from typing import Literal

from pydantic import Field

from cgad.config.base import Section


class PropagationConfig(Section):
    """Yang's ranking: a signal's own score plus a share of its children's."""

    kind: Literal["propagation"] = "propagation"
    alpha: float = Field(0.1, ge=0, lt=1)
    """The share of its children's mean score that a signal is credited with."""


class BrokenLinksConfig(Section):
    """Meli's ranking: signals by how much their links have changed."""

    kind: Literal["links"] = "links"
    end: Literal["target", "source"] = "target"
    """Which end of a changed link is blamed for it."""


Ingredient = Literal[
    "levels",
    "residuals",
    "steps",
    "stuck",
    "scores",
    "windows",
    "context",
    "sensors",
    "order",
    "inheritance",
]


class OriginConfig(Section):
    """The signal that was disturbed first, and whose parents were not, is the cause."""

    kind: Literal["origin"] = "origin"
    without: tuple[Ingredient, ...] = ()
    """Ingredients to leave out, for ablations."""


DiagnosisConfig = OriginConfig | PropagationConfig | BrokenLinksConfig
