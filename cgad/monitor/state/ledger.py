"""What the store keeps of an entity beside its rows. Rows are numbered from the entity's first."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from cgad.errors import ModelError
from cgad.monitor.state.store import Store


@dataclass
class Progress:
    """What changes with every row."""

    rows: int = 0
    scored: int = 0
    """The rows before this one have been scored, or were trained on."""
    time: int | None = None
    """Of the last row, in microseconds."""
    spacing: int = 0
    """The usual time between the last rows."""
    heard: float = 0.0
    """By the wall clock, when the last row came."""
    watched: float = 0.0
    """Likewise the last row that got a score."""


@dataclass
class Version:
    """One trained model."""

    number: int
    status: Literal["accepted", "refused", "withdrawn"]
    made: str
    end: int
    """The row after the last that it was trained on."""
    offered: list[str]
    """The series of its training rows. Not each is a signal."""
    text: str
    """Why it was accepted or refused."""
    loss: float = 1.0
    """The factor by which its smallest caught offsets have grown since an ancestor's were least."""
    losses: dict[str, float] = field(default_factory=dict)
    """The same for each signal in which they have."""


@dataclass
class Ledger:
    """What changes seldom."""

    version: int = 0
    """The model in use; 0 before the first."""
    versions: list[Version] = field(default_factory=list)
    made: int = 0
    """The highest number that a version has had."""
    attempt: tuple[int, int] | None = None
    """The number of rows and the last one's time, when training was last tried."""
    failure: str = ""
    """Why that gave no model to use."""
    event: dict[str, Any] | None = None
    """The last record of the event in progress."""
    events: int = 0
    spans: list[list[Any]] = field(default_factory=list)
    """[first, end) of the rows that events keep out of training. The last end may be None."""
    offsets: list[str] = field(default_factory=list)
    """Signals whose event ended by adaptation, and whose offset is still there."""
    series: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    """Signals that an earlier model watched, and this one does not."""
    stalled: bool = False

    @classmethod
    def read(cls, store: Store, entity: str) -> Self:
        stored = store.get(entity, "ledger", {})
        return cls(**stored | {"versions": [Version(**one) for one in stored.get("versions", ())]})

    def find(self, number: int) -> Version | None:
        return next((version for version in self.versions if version.number == number), None)

    def target(self, entity: str, number: int | None) -> Version:
        """A kept version by its number; without one, the last accepted before that in use."""
        earlier = [v for v in self.versions if v.status == "accepted" and v.number < self.version]
        found = next(reversed(earlier), None) if number is None else self.find(number)
        if found is None:
            kept = ", ".join(str(version.number) for version in self.versions) or "none"
            which = "earlier version" if number is None else f"version {number}"
            raise ModelError(f"{entity!r} has no {which}. Those kept are: {kept}.")
        return found

    def trim(self, most: int) -> None:
        """Keep the model in use, the latest accepted ones, and the last of the others."""
        others = [version for version in self.versions if version.number != self.version]
        accepted = [version for version in others if version.status == "accepted"]
        rest = [version for version in others if version.status != "accepted"]
        dropped = accepted[: 1 - most] + rest[:-1]
        self.versions = [version for version in self.versions if version not in dropped]
