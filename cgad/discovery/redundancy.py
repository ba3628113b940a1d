"""Signals that are exact linear functions of others: copies, changes of unit, totals.

Each would hide the other's links, since neither adds anything once its copy is known.
"""

import numpy as np

from cgad.discovery.correlation import EXACT, correlate
from cgad.discovery.problem import Edge, Problem

_ROWS_PER_TERM = 4
"""With few rows anything is a sum of enough other signals, which means nothing."""


def exact_relations(problem: Problem) -> list[Edge]:
    """The links into each signal that earlier signals of the same row determine."""
    correlation = correlate(problem, 0)
    matrix, width = correlation.matrix, problem.width
    whitener = np.zeros((width, width))  # The inverse Cholesky factor of the signals kept.
    edges: list[Edge] = []
    for signal in np.flatnonzero(matrix.diagonal()).tolist():
        earlier = whitener[:signal, :signal]
        loadings = earlier @ matrix[:signal, signal]
        slopes = loadings @ earlier
        left = 1 - loadings @ loadings
        if left > EXACT:
            whitener[signal, : signal + 1] = np.r_[-slopes, 1] / np.sqrt(left)
            continue
        copies = np.flatnonzero(1 - matrix[:signal, signal] ** 2 <= EXACT)[:1]
        terms = copies if len(copies) else np.flatnonzero(np.abs(slopes) > 1e-5)
        meaningful = len(terms) * _ROWS_PER_TERM <= correlation.rows
        if meaningful and problem.allowed[terms, signal, 0].all():
            edges += [Edge(int(i), signal, 0, float(matrix[i, signal]), False) for i in terms]
    return edges
