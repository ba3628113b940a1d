"""Where the true signals or links stand in a ranking."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from cgad.core.series import Array
from cgad.metrics.detection import nan_lowest


def _true_places(strengths: pd.Series, truth: Collection[Hashable]) -> Array:
    """The places of the true entries, from 1, each behind the false entries that it ties with."""
    true = np.array([name in truth for name in strengths.index], dtype=bool)
    order = np.lexsort((true, -nan_lowest(strengths)))
    return np.flatnonzero(true[order]) + 1


def rank_of(strengths: pd.Series, truth: Collection[Hashable]) -> int | None:
    """The place of the first true entry, from 1, or None if the ranking lists none."""
    places = _true_places(strengths, truth)
    return int(places[0]) if len(places) else None


def hit_rate(strengths: pd.Series, truth: Collection[Hashable]) -> float:
    """Of k true entries, the share among the first k of the ranking."""
    wanted = len(set(truth))
    return float((_true_places(strengths, truth) <= wanted).sum() / wanted)
