"""The correlations between lagged signals, which is all that the linear searches look at."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cgad.core import notes, progress
from cgad.core.series import Array
from cgad.discovery.problem import Problem
from cgad.errors import ConfigError

MOST_COLUMNS = 12_000
"""The side of the largest matrix, which then takes 1.2 GB."""
EXACT = 1e-11
"""A share of variance left unexplained that is rounding error."""

_BLOCK_CELLS = 2_000_000
_RANKED_CELLS = 25_000_000


@dataclass(frozen=True)
class Correlation:
    """Column ``lag * width + i`` is signal i, ``lag`` rows ago. One that never moves is all 0."""

    matrix: Array
    rows: int
    width: int


def too_wide(width: int, depth: int) -> str | None:
    """What to change, if so many signals cannot be correlated at lags 0 to ``depth``."""
    if width * (depth + 1) <= MOST_COLUMNS:
        return None
    return (
        f"{width} signals at {depth + 1} lags are more than the {MOST_COLUMNS} lagged signals that "
        "discovery can compare. Lower discovery.max_lag, leave signals out, or give a known graph."
    )


def correlate(problem: Problem, depth: int, normal_scores: bool = False) -> Correlation:
    """Correlate the signals at lags 0 to ``depth``, a block of rows at a time."""
    size = problem.width * (depth + 1)
    if message := too_wide(problem.width, depth):
        raise ConfigError(message)
    rows = problem.rows(depth)
    if normal_scores and len(rows) * size > _RANKED_CELLS:
        rows = rows[np.linspace(0, len(rows) - 1, _RANKED_CELLS // size).astype(int)]
        notes.inform(f"Ranking {len(rows)} evenly spaced rows for the robust test.")
    step = len(rows) if normal_scores else max(_BLOCK_CELLS // size, 1000)

    products, sums = np.zeros((size, size)), np.zeros(size)
    origin = None
    with progress.task("Correlating signals", len(rows)) as advance:
        for start in range(0, len(rows), step):
            block = problem.lagged(rows[start : start + step], depth)
            if normal_scores:
                block = to_normal_scores(block)
            if origin is None:
                # A value that occurs, so that a column that stands still becomes exactly 0.
                sample = np.sort(block[:: len(block) // 100 + 1], axis=0)
                origin = sample[len(sample) // 2]
            block -= origin
            products += block.T @ block
            sums += block.sum(axis=0)
            advance(len(block))
    products -= np.outer(sums, sums / len(rows))
    spread = np.sqrt(products.diagonal().clip(0))
    inverse = np.divide(1, spread, out=np.zeros(size), where=spread > 0)
    products *= inverse
    products *= inverse[:, None]
    return Correlation(products, len(rows), problem.width)


def to_normal_scores(block: Array) -> Array:
    """The normal quantiles of each column's ranks, as RobustParCorr has them."""
    from scipy.special import ndtri

    share = pd.DataFrame(block).rank(method="max", pct=True).to_numpy()
    return ndtri(np.where(share == 1, 1 - 1e-5, share))


def unexplained(matrix: Array, target: int, given: list[int]) -> float:
    """The share of a column's variance that a regression on other columns leaves."""
    if not given:
        return max(float(matrix[target, target]), EXACT)
    cross = matrix[given, target]
    slopes = np.linalg.lstsq(matrix[np.ix_(given, given)], cross, rcond=EXACT / 100)[0]
    return max(float(matrix[target, target] - cross @ slopes), EXACT)
