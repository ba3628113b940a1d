"""Granger causality by the lasso: each signal regressed on the past of all.

References:
    H. Qiu, Y. Liu et al., "Granger causality for time-series anomaly detection", 2012.
"""

import math

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path_gram

from cgad.config.discovery import GrangerLassoConfig
from cgad.core.process_state import ignored_warnings
from cgad.core.series import Array
from cgad.discovery.correlation import EXACT, Correlation, correlate, unexplained
from cgad.discovery.problem import Edge, Problem
from cgad.discovery.time_estimate import estimating_time

MOST_STEPS = 100
"""How far along the lasso path BIC looks, and so the most parents that it can choose."""


def search(problem: Problem, settings: GrangerLassoConfig) -> list[Edge]:
    """The nonzero coefficients, which are also the weights."""
    correlation = correlate(problem, problem.max_lag)
    matrix, width = correlation.matrix, problem.width
    usable = matrix.diagonal() > 0
    usable[:width] = False
    copies = np.triu(np.abs(matrix) >= 1 - EXACT, 1)
    edges = []
    remedy = "Lower discovery.max_lag, or leave signals out."
    for target in estimating_time(range(width), width, "Fitting lassos", remedy):
        free = usable & problem.allowed[:, target].T.ravel()
        # The lasso cannot choose among exact copies, so the first stands for all.
        columns = np.flatnonzero(free & ~copies[free].any(axis=0))
        if len(columns):
            slopes = _slopes(correlation, target, columns, settings.penalty)
            edges += [
                Edge(column % width, target, column // width, slope)
                for column, slope in zip(columns.tolist(), slopes.tolist(), strict=True)
                if slope
            ]
    return edges


def _slopes(correlation: Correlation, target: int, columns: Array, penalty: float | str) -> Array:
    matrix, rows = correlation.matrix, correlation.rows
    by_bic = isinstance(penalty, str)
    # It warns when it passes over a column that is a sum of those already taken.
    with ignored_warnings(ConvergenceWarning):
        *_, path = lars_path_gram(
            matrix[columns, target],
            matrix[np.ix_(columns, columns)],
            n_samples=1,
            method="lasso",
            alpha_min=0 if by_bic else penalty,
            max_iter=min(MOST_STEPS, rows // 4) if by_bic else 10 * len(columns),
            copy_Gram=False,
        )
    path[np.abs(path) < EXACT] = 0
    if not by_bic:
        return path[:, -1]

    # Each support is scored by least squares: the lasso's own fit is shrunk, and would take
    # in false links just to lessen the shrinkage of the true ones.
    def bic(slopes: Array) -> float:
        support = columns[slopes != 0].tolist()
        return rows * math.log(unexplained(matrix, target, support)) + len(support) * math.log(rows)

    return min(path.T, key=bic)
