"""The scores, alarms and events of some rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.core.files import PathLike
from cgad.errors import CgadError
from cgad.results.event import Event


@dataclass(frozen=True, eq=False)
class Result:
    """What ``Detector.score`` and ``Stream.update`` give: one score and alarm per input row.

    Attributes:
        score: On the input's index. Higher is worse; NaN where a row cannot be scored.
        alarm: On the input's index, True where the row is in alarm.
        threshold: The score above which a row is in alarm.
        signals: Each signal's own score, rows by signals.
        events: The events that ended in these rows, and then the one still going on, if any.
        notes: Warnings about the data.
        absorbed: Rows by signals, in each signal's unit: the offset that would raise an alarm had
            the detector not adapted to it. 0 where there is none; 1 for a text signal that has one.

    Example:
        >>> import cgad, numpy as np, pandas as pd
        >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
        >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
        >>> rows.loc[1100:1149, "b"] += 5
        >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
        >>> result = detector.score(new)
        >>> bool(result.alarm.loc[1100:1149].all()), result.signals.loc[1100].idxmax()
        (True, 'b')
    """

    score: pd.Series = field(repr=False)
    alarm: pd.Series = field(repr=False)
    threshold: float
    signals: pd.DataFrame = field(repr=False)
    events: list[Event]
    notes: list[str]
    _report: Callable[[PathLike], None] | None = field(default=None, repr=False)
    absorbed: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """The scores and alarms as one table.

        Returns:
            The columns ``score`` and ``alarm``, on the input's index.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> result = detector.score(new)
            >>> list(result.to_frame().columns), len(result.to_frame())
            (['score', 'alarm'], 200)
        """
        return pd.DataFrame(
            {"score": self.score.to_numpy(), "alarm": self.alarm.to_numpy()}, self.score.index
        )

    def report(self, path: PathLike) -> Path:
        """Write one HTML page, with the scores and a view of each event, that works offline.

        Args:
            path: The file to write. One that is there is replaced, and missing folders are made.

        Returns:
            The path of the page.

        Raises:
            DataError: There are no rows.
            CgadError: The file cannot be written, or no detector gave this result.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> result = detector.score(new)
            >>> result.report("report.html").name
            'report.html'
        """
        if self._report is None:
            raise CgadError("Only a result that a detector gave can write a report.")
        self._report(path)
        return Path(path).expanduser()


class _Deferred:
    """A field of a result that ``deferred`` may have left to be built."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: Result | None, owner: type) -> Any:
        if result is None:
            return self
        if self._name not in (own := vars(result)):
            own.setdefault(self._name, own["_build"](self._name))
        return own[self._name]

    def __set__(self, result: Result, value: Any) -> None:
        vars(result)[self._name] = value


TABLES = ("score", "alarm", "signals", "absorbed")
"""The fields of a result that have a row for each row scored."""
for _name in TABLES:
    setattr(Result, _name, _Deferred(_name))


def deferred(build: Callable[[str], pd.Series | pd.DataFrame], **others: Any) -> Result:
    """A result with the ``others`` fields, whose ``TABLES`` are built by name when first read.

    Making all four takes about as long as scoring a row, and most callers read one or two.
    """
    result = object.__new__(Result)
    vars(result).update(others, _build=build)
    return result
