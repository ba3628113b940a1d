"""A stretch of alarms, with its explanation."""

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from cgad.results.explanation import Explanation, no_values

EXCERPT = 1024
"""An event is explained from at most this many of its first rows."""

Ending = Literal["recovery", "adaptation", "missing"]


@dataclass(frozen=True, eq=False)
class Event:
    """Alarms close together in time, as listed in ``Result.events``.

    Attributes:
        start: The row position of the first alarm. In a stream it counts from the first row fed.
        end: The position after the last alarm. Both can be handed to ``Detector.explain``.
        peak: The highest score.
        start_time: The time of the first alarm, or its index label if the rows have no times.
        end_time: The same for the last alarm.
        ongoing: Whether the rows ran out before the event was known to be over.
        explanation: Its causes, findings, affected signals and changed links.
        severity: How far the worst signal was from normal at its worst, in normal deviations.
            Unlike ``peak`` it is not compressed, so events can be ranked by it.
        ended_by: ``"recovery"``; ``"adaptation"`` if the change is still there and the detector
            has come to accept it; ``"missing"`` if the readings stopped. None while it is ongoing,
            and if its run ended first.
        absorbed: The offsets that adaptation accepted, by signal and in its unit. Empty unless
            the event ended that way.

    Example:
        >>> import cgad, numpy as np, pandas as pd
        >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
        >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
        >>> rows.loc[1100:1149, "b"] += 5
        >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
        >>> event = max(detector.score(new).events, key=lambda event: event.peak)
        >>> event.start, int(event.start_time), bool(event.peak > detector.threshold)
        (100, 1100, True)
    """

    start: int
    end: int
    peak: float
    start_time: Any
    end_time: Any
    ongoing: bool
    explanation: Explanation = field(repr=False)
    severity: float = 0.0
    ended_by: Ending | None = None
    absorbed: pd.Series = field(default_factory=no_values, repr=False)

    @property
    def causes(self) -> pd.Series:
        """Which signal broke first.

        Returns:
            A strength for every signal, strongest first. It is a ranking, not a probability.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> event = max(detector.score(new).events, key=lambda event: event.peak)
            >>> event.causes.index[0]
            'b'
        """
        return self.explanation.causes

    @property
    def affected(self) -> pd.Series:
        """Which signals were disturbed, whatever the reason.

        Returns:
            About a z-score for every signal, strongest first. Over 3 is disturbed.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> event = max(detector.score(new).events, key=lambda event: event.peak)
            >>> bool(event.affected["b"] > 3)
            True
        """
        return self.explanation.affected

    @property
    def links(self) -> pd.DataFrame:
        """Which links no longer hold.

        Returns:
            A row for each changed link, strongest first. An offset or more noise changes none.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> event = max(detector.score(new).events, key=lambda event: event.peak)
            >>> list(event.links.columns)
            ['source', 'target', 'lag', 'strength']
        """
        return self.explanation.links

    @property
    def components(self) -> pd.Series:
        """Which group of signals, such as a pump or a service, broke first.

        Returns:
            A strength for every component, strongest first. Empty unless signals are grouped.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> event = max(detector.score(new).events, key=lambda event: event.severity)
            >>> event.components.empty
            True
        """
        return self.explanation.components

    @property
    def findings(self) -> pd.DataFrame:
        """What happened to the leading signals, in their own units.

        Returns:
            The table of ``Explanation.findings``, strongest first.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> event = max(detector.score(new).events, key=lambda event: event.severity)
            >>> event.findings.loc[0, ["signal", "kind"]].tolist()
            ['b', 'offset']
        """
        return self.explanation.findings
