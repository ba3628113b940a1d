"""tigramite's partial correlation test, answered from one matrix instead of the rows."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.linalg.lapack import dpotrf
from scipy.special.cython_special import stdtr

from cgad.core.series import Array
from cgad.discovery.correlation import EXACT, Correlation, unexplained
from cgad.stats.jit import compiled

Node = tuple[int, int]
"""A signal's position and, as tigramite has it, minus its lag."""

_TINY = math.sqrt(EXACT)
_SAFE = 1e-3
"""Unexplained variance from which rounding cannot matter."""


class TooManyTestsError(Exception):
    """The search has used up its budget of tests."""


class MatrixParCorr:
    """The part of tigramite's ``CondIndTest`` that its searches call.

    The matrix must reach back twice the largest lag: that is where the parents of a lagged
    source lie, and tigramite tests on the rows that have so much past.
    """

    measure = "par_corr"
    significance = "analytic"
    two_sided = True
    confidence = None

    def __init__(self, correlation: Correlation, budget: float = math.inf) -> None:
        self.matrix, self.rows, self.width = correlation.matrix, correlation.rows, correlation.width
        self.budget = budget
        self.column = {
            (at % self.width, -(at // self.width)): at
            for at, variance in enumerate(self.matrix.diagonal())
            if variance > 0
        }

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # tigramite copies its test; the matrix is large and never changes.

    def set_dataframe(self, dataframe: object) -> None:
        """The rows are not needed."""

    def get_confidence(self, *nodes: object, **options: object) -> None:
        """No intervals are computed."""

    def run_test(
        self,
        X: Sequence[Node],
        Y: Sequence[Node],
        Z: Sequence[Node] = (),
        tau_max: int = 0,
        alpha_or_thres: float = 0.05,
    ) -> tuple[float, float, bool]:
        """The partial correlation of X and Y given Z, its p-value, and whether that is small."""
        self.budget -= 1
        if self.budget < 0:
            raise TooManyTestsError
        x, y = self.column.get(X[0]), self.column.get(Y[0])
        if x is None or y is None:
            return 0.0, 1.0, False
        given = [at for at in map(self.column.get, Z) if at is not None and at != x and at != y]
        freedom = self.rows - len(given) - 2.0
        if freedom < 1:
            return 0.0, 1.0, False
        value = self._partial(x, y, given) if given else self.matrix.item(x, y)
        left = 1 - value * value
        p = 2 * stdtr(freedom, -abs(value) * math.sqrt(freedom / left)) if left > 0 else 0.0
        return value, p, p <= alpha_or_thres

    def columns(self, nodes: Sequence[Node]) -> Array:
        """Their columns in the matrix; -1 for one that never moved."""
        return np.array([self.column.get(node, -1) for node in nodes], dtype=np.int64)

    def run_tests(self, sources: Array, target: int, conditions: Array) -> tuple[Array, Array]:
        """The values and p-values of ``run_test`` for many sources of one signal, at once.

        ``sources`` are ``columns``, and so are ``conditions``, [sources, any number]. Among these,
        -1, a repeat and the source itself are passed over.
        """
        self.budget -= len(sources)
        if self.budget < 0:
            raise TooManyTestsError
        y, given = self.column.get((target, 0), -1), conditions.copy()
        values, counts = _partials(self.matrix, sources, y, given)
        for at in np.flatnonzero(np.isnan(values)):
            values[at] = self._degenerate(sources[at], y, given[at, : counts[at]].tolist())
        freedom = self.rows - counts - 2.0
        values[freedom < 1], freedom = 0.0, freedom.clip(1)
        with np.errstate(divide="ignore"):
            t = np.abs(values) * np.sqrt(freedom / (1 - values * values))
        return values, 2 * special.stdtr(freedom, -t)

    def get_model_selection_criterion(self, j: int, parents: Sequence[Node], tau_max: int) -> float:
        """Akaike's criterion for the regression of signal j on these parents."""
        given = [self.column[node] for node in parents if node in self.column]
        squares = self.rows * unexplained(self.matrix, j, given)
        return self.rows * math.log(squares) + 2.0 * (len(parents) + 1)

    def _block(self, columns: list[int]) -> Array:
        at = np.array(columns)
        if len(self.matrix) <= 512:  # Whole rows are quicker to copy while they are short.
            return self.matrix.take(at, 0).take(at, 1)
        return self.matrix.take(at[:, None] * len(self.matrix) + at)

    def _partial(self, x: int, y: int, given: list[int]) -> float:
        if len(given) == 1:  # The commonest case has a closed form, which spares the copying.
            entry, z = self.matrix.item, given[0]
            xz, yz = entry(x, z), entry(y, z)
            left = (1 - xz * xz) * (1 - yz * yz)
            if left > _SAFE and abs(value := (entry(x, y) - xz * yz) / math.sqrt(left)) < 0.999:
                return value
        factor, failed = dpotrf(self._block([*given, x, y]).T, 1, 0, 1)
        if failed or factor.item(-2, -2) < _TINY or factor.item(-1, -1) < _TINY:
            return self._degenerate(x, y, given)
        shared = factor.item(-1, -2)
        return shared / math.hypot(shared, factor.item(-1, -1))

    def _degenerate(self, x: int, y: int, given: list[int]) -> float:
        """The partial correlation where some columns determine others.

        A condition that would leave nothing of x is passed over: otherwise a delayed copy of a
        cause, or a counter's own past, would remove the true link along with its copy.
        """
        rest = self._block([*given, x, y])
        for at in range(len(given)):
            pivot = rest[at, at]
            if pivot > EXACT and rest[-2, -2] - rest[-2, at] ** 2 / pivot > EXACT:
                rest -= rest[:, at, None] * (rest[at] / pivot)
        if rest[-1, -1] <= EXACT:
            return 0.0
        return min(max(float(rest[-1, -2] / math.sqrt(rest[-1, -1] * rest[-2, -2])), -1.0), 1.0)


@compiled(error_model="numpy")
def _partials(matrix: Array, sources: Array, y: int, given: Array) -> tuple[Array, Array]:
    """Each source's partial correlation with y, by Cholesky; NaN where the factor is singular.

    The conditions that count are moved to the front of ``given``, and their numbers returned too.
    """
    values, counts = np.zeros(len(sources)), np.zeros(len(sources), dtype=np.int64)
    most = given.shape[1] + 2
    order, factor = np.empty(most, dtype=np.int64), np.empty((most, most))
    last_use = np.full(len(matrix), -1)
    for test in range(len(sources) if y >= 0 else 0):
        x, count = sources[test], 0
        if x < 0:
            continue
        last_use[x] = last_use[y] = test
        for slot in range(given.shape[1]):
            column = given[test, slot]
            if column >= 0 and last_use[column] != test:
                order[count] = given[test, count] = column
                last_use[column], count = test, count + 1
        counts[test], order[count], order[count + 1] = count, x, y
        for a in range(count + 2):
            for b in range(a + 1):
                left = matrix[order[a], order[b]]
                for k in range(b):
                    left -= factor[a, k] * factor[b, k]
                factor[a, b] = np.sqrt(left) if a == b else left / factor[b, b]
        shared, own = factor[count + 1, count], factor[count + 1, count + 1]
        regular = factor[count, count] >= _TINY and own >= _TINY
        values[test] = shared / math.hypot(shared, own) if regular else np.nan
        if not count:
            values[test] = min(max(matrix[x, y], -1.0), 1.0)
    return values, counts
