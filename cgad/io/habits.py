"""What training taught about the user's files."""

from dataclasses import dataclass, field
from typing import Self

from cgad.io.cells import Style
from cgad.series import Tree

ATTRIBUTE = "cgad"
"""The key in ``DataFrame.attrs`` under which a table carries how it was read."""


@dataclass(frozen=True)
class Habits:
    """Settles what a short scoring file leaves open. What a file itself proves comes first."""

    names: tuple[str, ...] = ()
    """The signals. None of them is taken for a time, an index or a row of data."""
    states: tuple[str, ...] = ()
    """The signals that are text."""
    styles: dict[str, Style] = field(default_factory=dict)
    order: str | None = None
    """The order of day, month and year."""

    def dump(self) -> Tree:
        return {
            "names": list(self.names),
            "states": list(self.states),
            "styles": [[name, *style] for name, style in self.styles.items()],
            "order": self.order,
        }

    @classmethod
    def load(cls, tree: Tree) -> Self:
        styles = {name: Style(decimal, unit) for name, decimal, unit in tree["styles"]}
        return cls(tuple(tree["names"]), tuple(tree["states"]), styles, tree["order"])


NO_HABITS = Habits()
