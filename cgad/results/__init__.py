"""What a detector gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.core.files import PathLike
from cgad.errors import CgadError

LINK_COLUMNS = ["source", "target", "lag", "strength"]


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why a stretch of rows is abnormal."""

    causes: pd.Series
    """Every signal by how likely it is to have broken first, strongest first."""
    affected: pd.Series
    """Every signal by how much it was disturbed, strongest first."""
    links: pd.DataFrame
    """The links that changed, strongest first: ``source``, ``target``, ``lag``, ``strength``."""


@dataclass(frozen=True, eq=False)
class Event:
    """Alarms close together in time.

    ``start`` and ``end`` can be handed to ``Detector.explain``. They are row positions, the end
    excluded; ``start_time`` and ``end_time`` are the times of the first and last alarm, or their
    index labels if the rows have no times.
    """

    start: int
    end: int
    peak: float
    """The highest score."""
    start_time: Any
    end_time: Any
    ongoing: bool
    """Whether the rows ran out before the event was known to be over."""
    explanation: Explanation = field(repr=False)

    @property
    def causes(self) -> pd.Series:
        return self.explanation.causes

    @property
    def affected(self) -> pd.Series:
        return self.explanation.affected

    @property
    def links(self) -> pd.DataFrame:
        return self.explanation.links


@dataclass(frozen=True, eq=False)
class Result:
    """Scores and alarms, one per input row and on the input's index."""

    score: pd.Series = field(repr=False)
    """Higher is worse. NaN where the method cannot score a row yet."""
    alarm: pd.Series = field(repr=False)
    threshold: float
    signals: pd.DataFrame = field(repr=False)
    """Each signal's own score, rows by signals."""
    events: list[Event]
    """The events that ended in these rows, and then the one still going on, if any."""
    notes: list[str]
    """Warnings about the data."""
    _report: Callable[[PathLike], None] | None = field(default=None, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """The columns ``score`` and ``alarm``."""
        return pd.DataFrame(
            {"score": self.score.to_numpy(), "alarm": self.alarm.to_numpy()}, self.score.index
        )

    def report(self, path: PathLike) -> Path:
        """Write one HTML file that works offline, and return its path."""
        if self._report is None:
            raise CgadError("Only a result that a detector gave can write a report.")
        self._report(path)
        return Path(path).expanduser()
