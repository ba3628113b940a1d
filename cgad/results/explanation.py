"""The ranked causes, affected signals and changed links of a stretch of rows."""

from dataclasses import dataclass

import pandas as pd

LINK_COLUMNS = ["source", "target", "lag", "strength"]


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
