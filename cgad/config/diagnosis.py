"""Settings of diagnosis."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from cgad.config.base import Section


class Ranking(Section):
    """What every ranking of causes has."""

    components: str | dict[str, tuple[str, ...]] | None = None
    """Groups of signals by which causes are ranked too: a mapping from each component to its
    signals, or a regular expression whose first group finds the component in a signal's name."""

    @field_validator("components", mode="before")
    @classmethod
    def _checked_components(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(_groups(value))
        if not isinstance(value, str | None):
            raise ValueError("give a mapping from components to signals, or a regular expression")
        try:
            re.compile(value or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"it is no regular expression ({error})") from None
        return value


def _groups(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, tuple[str, ...]]]:
    """A dot in a key nests the configuration, so the name of a component is joined again."""
    for key, signals in tree.items():
        name = f"{prefix}{key}"
        if isinstance(signals, Mapping) and signals:
            yield from _groups(signals, f"{name}.")
            continue
        signals = list(signals) if isinstance(signals, list | tuple | set) else [signals]
        if not signals or not all(isinstance(signal, str | int | float) for signal in signals):
            raise ValueError(f"the component {name!r} needs a list of one or more signals")
        yield name, tuple(sorted(map(str, signals)))


class PropagationConfig(Ranking):
    """Yang's ranking: a signal's own score plus a share of its children's."""

    kind: Literal["propagation"] = "propagation"
    alpha: float = Field(0.1, ge=0, lt=1)
    """The share of its children's mean score that a signal is credited with."""


class BrokenLinksConfig(Ranking):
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
    "noise",
    "drift",
    "tails",
    "range",
    "direction",
]


class OriginConfig(Ranking):
    """The cause is the signal that accounts for most of what is surprising."""

    kind: Literal["origin"] = "origin"
    without: tuple[Ingredient, ...] = ()
    """Ingredients to leave out, for ablations. `steps` is accepted and does nothing."""


DiagnosisConfig = OriginConfig | PropagationConfig | BrokenLinksConfig
