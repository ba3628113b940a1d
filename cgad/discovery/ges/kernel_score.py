"""The generalised kernel score, computed by causal-learn.

References:
    B. Huang, K. Zhang, Y. Lin, B. Schölkopf and C. Glymour, "Generalized score functions for
    causal discovery", ACM SIGKDD (KDD), 1551-1560, 2018.
"""

from functools import cache
from typing import Any

import numpy as np

from cgad.core import notes
from cgad.core.series import Array
from cgad.discovery.problem import Problem
from cgad.discovery.time_estimate import warn_if_long
from cgad.errors import ConfigError, DataError

MOST_ROWS = 300
"""A score costs the cube of the rows."""
_FOLDS = 10
_SECONDS_PER_SCORE = 0.2
_SCORES_PER_CANDIDATE = 4


class KernelScore:
    """The cross-validated likelihood of a kernel regression, on evenly spaced rows."""

    def __init__(self, problem: Problem) -> None:
        try:
            from causallearn.score.LocalScoreFunction import local_score_cv_general
        except ImportError as error:
            raise ConfigError(
                f"discovery.score 'kernel' needs causal-learn ({error}). Install it with "
                "`pip install 'cgad[kernel]'`, or use 'bic'."
            ) from error
        rows = problem.rows(problem.max_lag)
        if len(rows) < 2 * _FOLDS:
            raise DataError(
                f"The kernel score takes at least {2 * _FOLDS} rows, and there are {len(rows)}. "
                "Give more normal data, or set discovery.score to 'bic'."
            )
        if len(rows) > MOST_ROWS:
            notes.note(f"The kernel score uses {MOST_ROWS} evenly spaced rows of {len(rows)}.")
            rows = rows[np.linspace(0, len(rows) - 1, MOST_ROWS).astype(int)]
        seconds = _SECONDS_PER_SCORE * (len(rows) / MOST_ROWS) ** 3
        warn_if_long(
            "The search with the kernel score",
            seconds * _SCORES_PER_CANDIDATE * int(problem.allowed.sum()),
            "Set discovery.score to 'bic', lower discovery.max_lag, or leave signals out.",
        )
        values, self.moves = problem.standardised(rows)
        self.values = values.view(_SquareProducts)
        self.local_score = local_score_cv_general
        self.of = cache(self._of)

    def _of(self, target: int, parents: frozenset[int]) -> float:
        if not self.moves[[target, *parents]].all():
            return -1e30  # No kernel width suits a column that stands still.
        options = {"kfold": _FOLDS, "lambda": 0.01}
        return float(self.local_score(self.values, target, sorted(parents), options))

    def gains(self, target: int, parents: frozenset[int], candidates: Array) -> Array:
        scores = [self.of(target, parents | {column}) for column in candidates.tolist()]
        return np.array(scores) - self.of(target, parents)


class _SquareProducts(np.ndarray):
    """An array whose ``*`` with another square matrix is the matrix product.

    causal-learn 0.1.4 centres its kernels with ``H * K * H``. On plain arrays that leaves little
    but the diagonal, and a true parent then scores the same as noise.
    """

    def _both_square(self, other: Any) -> bool:
        return self.ndim == 2 and np.shape(other) == self.shape == self.shape[::-1]

    def __mul__(self, other: Any) -> Any:
        return self @ other if self._both_square(other) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return other @ self if self._both_square(other) else super().__rmul__(other)
