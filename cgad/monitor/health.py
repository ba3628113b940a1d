"""Whether the monitor is really watching. Health has to be shown; it is never the default.

The loop publishes these records after each commit. They are judged against the clock when they
are asked for, so a loop that hangs reads as stalled too.
"""

import math
from dataclasses import dataclass, field

from cgad.monitor.state.ledger import Progress, Version

STATES = {
    "stalled": "No row has come for too long.",
    "failed": "The model cannot be used.",
    "recording": "There is no model yet.",
    "catching_up": "Earlier rows are still being read or scored.",
    "blind": "Rows come, but none can be scored.",
    "degraded": "Some sensors are dead.",
    "watching": "All is watched.",
}
CAUSE_LINGERS = 300.0
"""Seconds for which a closed event's causes stay in /metrics, so that no scrape misses them."""
LIMIT_LINGERS = 3600.0
"""Seconds for which a series refused at a limit makes the monitor unhealthy."""
HUNG = 600.0
"""Seconds without a round after which the loop counts as hung."""


@dataclass(frozen=True)
class EntityStatus:
    name: str
    progress: Progress
    stale_after: float
    """Seconds."""
    needed: int
    """Rows, for the first model."""
    version: Version | None = None
    broken: str = ""
    """Why the model cannot be used."""
    failure: str = ""
    """Why the last training gave no model to use."""
    score: float = math.nan
    threshold: float = math.nan
    alarm: bool = False
    events: int = 0
    causes: dict[str, float] = field(default_factory=dict)
    """Of the latest event, strongest first."""
    verdict: str = ""
    closed: float = -math.inf
    """When that event was closed."""
    dead: dict[str, str] = field(default_factory=dict)
    """By signal: silent, stuck or lost."""
    absorbed: dict[str, float] = field(default_factory=dict)
    unwatched: tuple[str, ...] = ()
    """Series that have appeared since the model was trained."""
    outage: bool = False
    """Whether the last rows hold no signal of the model."""

    def state(self, now: float, behind: bool = False) -> str:
        progress = self.progress
        found = {
            "stalled": now - progress.heard > self.stale_after,
            "failed": bool(self.broken),
            "recording": self.version is None,
            "catching_up": behind or progress.scored < progress.rows,
            "blind": self.outage or now - progress.watched > self.stale_after,
            "degraded": bool(self.dead),
        }
        return next((state for state, holds in found.items() if holds), "watching")

    def detail(self, state: str) -> str:
        """The state in a sentence or two."""
        if state == "recording":
            rows = self.progress.rows
            doing = f"{rows:,} of {self.needed:,} rows are recorded."
            doing = doing if rows < self.needed else f"It is being trained on {rows:,} rows."
            return f"{STATES[state]} {self.failure or doing}"
        if state == "degraded":
            dead = "; ".join(f"{name} is {how}" for name, how in list(self.dead.items())[:8])
            return f"{STATES[state][:-1]}: {dead}."
        return f"{STATES[state]} {self.broken * (state == 'failed')}".strip()

    def unscored(self) -> str:
        """Why the last rows got no score, unless more rows are all that a first model lacks."""
        if self.version is None:
            return self.detail("recording") if self.failure else ""
        if self.broken:
            return self.detail("failed")
        return self.detail("blind") if self.outage else ""

    def leading(self, now: float) -> dict[str, float]:
        return self.causes if self.alarm or now - self.closed <= CAUSE_LINGERS else {}


@dataclass(frozen=True)
class OutputStatus:
    pending: int
    problem: str
    rejected: str = ""
    """The file of the records that it would not take, if there is one."""


@dataclass(frozen=True)
class Status:
    """The whole monitor, as of its last round."""

    round: float
    entities: dict[str, EntityStatus] = field(default_factory=dict)
    source_problem: str = "The source has not been read yet."
    behind: bool = False
    refused: dict[str, int] = field(default_factory=dict)
    limited: float = -math.inf
    """When a series was last refused at a limit."""
    outputs: dict[str, OutputStatus] = field(default_factory=dict)
    dropped: int = 0
    """Records that an output never got, because too many waited."""

    def alive(self, now: float) -> bool:
        return now - self.round <= HUNG

    def problems(self, now: float) -> list[str]:
        """Every reason why a fault could now go unseen or untold."""
        found = [self.source_problem, *(output.problem for output in self.outputs.values())]
        found += [
            f"The {name} output rejected the records in {output.rejected}, in the monitor's "
            "folder. Remove that file once you have dealt with them."
            for name, output in self.outputs.items()
            if output.rejected
        ]
        found.append("The loop hangs." * (not self.alive(now)))
        found.append("No entity has sent a row yet." * (not self.entities))
        found.append("Series are refused at a limit." * (now - self.limited <= LIMIT_LINGERS))
        for name, entity in self.entities.items():
            if (state := entity.state(now, self.behind)) != "watching":
                found.append(f"{name}: {entity.detail(state)}")
        return [problem for problem in found if problem]
