"""The ranked causes, affected signals and changed links of a stretch of rows."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

LINK_COLUMNS = ["source", "target", "lag", "strength"]
FINDING_COLUMNS = ["signal", "kind", "observed", "expected", "since", "text"]
CLOSE = 0.5
"""A cause with this share of the first one's strength is a candidate too. On planted faults the
first is then wrong far more often (docs/results.md has the figures)."""


def candidates(ranking: pd.Series) -> list[str]:
    """The first name and those about as strong. A cause stands out if it is alone here."""
    strengths = ranking.to_numpy()
    return list(ranking.index[strengths >= min(CLOSE * strengths[0], strengths[0])])


def no_values() -> pd.Series:
    return pd.Series(dtype=float)


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why a stretch of rows is abnormal. ``Detector.explain`` gives one, and each event has one.

    Attributes:
        causes: Every signal by how likely it is to have broken first, strongest first. The
            strengths rank the signals of one stretch; they are not probabilities.
        affected: Every signal by how much it was disturbed, whatever the reason, strongest first.
            About a z-score: over 3 is disturbed.
        links: The links that changed, strongest first, as ``source``, ``target``, ``lag`` and
            ``strength``. Often empty, since an offset or more noise changes no link.
        components: Groups of signals, such as a pump or a service, ranked as ``causes`` ranks
            signals. Empty unless the signals are grouped.

    Example:
        >>> import cgad, numpy as np, pandas as pd
        >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
        >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
        >>> rows.loc[1100:1149, "b"] += 5
        >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
        >>> why = detector.explain(new, start=100, end=150)
        >>> why.causes.index[0], why.affected.index[0]
        ('b', 'b')
    """

    causes: pd.Series
    affected: pd.Series
    links: pd.DataFrame
    components: pd.Series = field(default_factory=no_values)
    _findings: Callable[[], pd.DataFrame] | None = field(default=None, repr=False, kw_only=True)

    @property
    def findings(self) -> pd.DataFrame:
        """What happened to the leading signals, in their own units.

        Returns:
            A row for each, strongest first; none if nothing departs from normal. ``signal`` is its
            name. ``kind`` is ``offset``, ``drift``, ``spike``, ``noise``, ``stuck``, ``missing``
            or ``link``. ``observed`` is what it read and ``expected`` what it would have read:
            means for an offset, the last rows of a drift, the worst row of a spike or a link, the
            scatter from row to row for noise, and names for text states. ``since`` is when the
            fault began, as a time or else a row position. ``text`` says all that in a sentence.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 1200))
            >>> rows = pd.DataFrame({"a": a, "b": np.roll(a, 1) + 0.1 * noise})
            >>> rows.loc[1100:1149, "b"] += 5
            >>> detector, new = cgad.Detector("fast").fit(rows[:1000]), rows[1000:]
            >>> first = detector.explain(new, start=100, end=150).findings.iloc[0]
            >>> first["signal"], first["kind"], round(first["observed"] - first["expected"])
            ('b', 'offset', 5)
        """
        return self._findings() if self._findings else pd.DataFrame(columns=FINDING_COLUMNS)
