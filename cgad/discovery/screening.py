"""Choosing a few candidate parents per signal, where a search over all would not finish."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from cgad.core.series import Array
from cgad.discovery.correlation import EXACT, Correlation

MOST_LAGGED_CONDITIONS, MOST_SAME_ROW_CONDITIONS = 4, 6


@dataclass(frozen=True)
class Screen:
    kept: Array
    """[source, target, lag], the candidates."""
    strongest: Array
    """The first few candidates of each signal: few enough to try every subset as conditions."""
    crowded: float
    """The share of the signals that had more significant predictors than were kept."""


def screen(correlation: Correlation, allowed: Array, candidates: int, alpha: float) -> Screen:
    """Forward selection for each signal: first among the past, then within the row.

    Each step takes the column with the largest partial correlation given those already taken,
    so a group of near copies uses up one place and not all of them.
    """
    width, _, lags = allowed.shape
    matrix = correlation.matrix[: width * lags, : width * lags]
    same_row = np.arange(width * lags) < width
    kept, strongest = np.zeros_like(allowed), np.zeros_like(allowed)
    crowded = 0
    for target in range(width):
        selection = _Selection(matrix, target, correlation.rows, alpha)
        free = allowed[:, target].T.ravel()
        full = selection.extend(free & ~same_row, candidates)
        full &= selection.extend(free & same_row, (candidates + 1) // 2)
        crowded += full
        lag, source = np.divmod(np.array(selection.taken, dtype=int), width)
        kept[source, target, lag] = True
        lagged = np.flatnonzero(lag)[:MOST_LAGGED_CONDITIONS]
        first = np.r_[lagged, np.flatnonzero(lag == 0)[:MOST_SAME_ROW_CONDITIONS]]
        strongest[source[first], target, lag[first]] = True
    return Screen(kept, strongest, crowded / width)


def screening_note(width: int, candidates: int) -> str:
    """What to tell the user when screening takes the place of a full search."""
    return (
        f"A full search among {width} signals would take too long, so each signal's candidate "
        f"parents were screened to {candidates} lagged and {(candidates + 1) // 2} same-row ones."
    )


class _Selection:
    """A regression grown one column at a time, by a partial Cholesky factorisation."""

    def __init__(self, matrix: Array, target: int, rows: int, alpha: float) -> None:
        self.matrix, self.target, self.rows, self.alpha = matrix, target, rows, alpha
        self.taken: list[int] = []
        self.factor = np.zeros((0, len(matrix)))
        self.variance = matrix.diagonal().copy()
        self.covariance = matrix[target].copy()

    def extend(self, pool: Array, most: int) -> bool:
        """Take up to ``most`` significant columns of the pool; say whether more were to be had."""
        for _ in range(most):
            column = self._best(pool, self.alpha)
            if column is None:
                return False
            row = self.matrix[column] - self.factor[:, column] @ self.factor
            row /= np.sqrt(self.variance[column])
            self.variance -= row**2
            self.covariance -= row * row[self.target]
            self.factor = np.vstack([self.factor, row])
            self.taken.append(column)
        return not pool.any() or self._best(pool, self.alpha / pool.sum()) is not None

    def _best(self, pool: Array, alpha: float) -> int | None:
        freedom = self.rows - len(self.taken) - 2
        left = self.variance[self.target]
        if freedom < 1 or left <= EXACT:
            return None
        usable = pool & (self.variance > EXACT)
        share = np.where(usable, self.covariance**2 / (self.variance.clip(EXACT) * left), 0)
        column = int(share.round(9).argmax())  # Rounding error must not choose among equals.
        critical = stdtrit(freedom, alpha / 2) ** 2
        return column if share[column] > critical / (freedom + critical) else None
