"""How a table is written: what reading it showed, and what a model keeps for later files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from cgad.core.series import StateDict
from cgad.io.columns.cells import Style


@dataclass(frozen=True)
class Schema:
    """Decides what a short scoring file leaves open. What a file itself proves comes first."""

    names: tuple[str, ...] = ()
    """The signals. None of them is taken for a time, an index or a row of data."""
    states: tuple[str, ...] = ()
    """The signals that are text."""
    styles: dict[str, Style] = field(default_factory=dict)
    order: str | None = None
    """The order of day, month and year."""
    offsets: Sequence[Sequence[int]] = ()
    """The offsets from UTC that the timestamps carry, as ``time.local.Offsets``."""

    def state_dict(self) -> StateDict:
        return {
            "names": list(self.names),
            "states": list(self.states),
            "styles": [[name, *style] for name, style in self.styles.items()],
            "order": self.order,
        } | ({"offsets": self.offsets} if self.offsets else {})

    @classmethod
    def load(cls, stored: StateDict) -> Self:
        styles = {name: Style(decimal, unit) for name, decimal, unit in stored["styles"]}
        names, states = tuple(stored["names"]), tuple(stored["states"])
        return cls(names, states, styles, stored["order"], stored.get("offsets", ()))


NO_SCHEMA = Schema()
