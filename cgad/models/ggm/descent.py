"""Coordinate descent for small weighted lassos that share their features.

Every solver here and in ``stochastic`` minimises, for each listed target ``i`` and in place,

    ½ ‖y[i] − beta[i] @ x‖² + √rows · Σ weight[i, j] · |beta[i, j]|

with ``x`` [features, rows], ``y`` [targets, rows], and ``beta`` holding the starting point.
The factor √rows makes a weight a number of standard errors whatever the window.
"""

import numpy as np
from numba import njit

from cgad.series import Array

_TOLERANCE = 1e-6
"""Descent ends once no step moves the fit by more than this share of the target's norm."""
_INNER_SWEEPS = 50


@njit(cache=True, inline="always")
def coordinate_step(
    x: Array, j: int, residual: Array, now: float, square: float, cost: float
) -> float:
    """The best change of coefficient ``j`` alone; ``square`` is the feature's squared norm."""
    pull = now * square
    for t in range(len(residual)):
        pull += x[j, t] * residual[t]
    if abs(pull) <= cost:
        return -now
    return (pull - cost if pull > 0 else pull + cost) / square - now


@njit(cache=True, inline="always")
def take_step(x: Array, j: int, residual: Array, step: float) -> None:
    for t in range(len(residual)):
        residual[t] -= step * x[j, t]


@njit(cache=True)
def fill_residual(x: Array, y: Array, beta: Array, residual: Array) -> None:
    for t in range(len(y)):
        residual[t] = y[t]
    for j in range(len(beta)):
        if beta[j] != 0:
            take_step(x, j, residual, beta[j])


@njit(cache=True)
def squared_norms(x: Array) -> Array:
    squares = np.zeros(len(x))
    for j in range(len(x)):
        for t in range(x.shape[1]):
            squares[j] += x[j, t] ** 2
    return squares


@njit(cache=True)
def descend(x: Array, y: Array, weight: Array, beta: Array, targets: Array, passes: int) -> None:
    """Cyclic descent. A pass settles the non-zero coefficients, then tries all of them."""
    features, rows = x.shape
    squares, sizes, root = squared_norms(x), squared_norms(y), np.sqrt(rows)
    residual, active = np.empty(rows), np.empty(features, dtype=np.int64)
    everyone = np.arange(features)
    for i in targets:
        own, cost, enough = beta[i], weight[i], _TOLERANCE**2 * sizes[i]
        fill_residual(x, y[i], own, residual)
        for _ in range(passes):
            count = 0
            for j in range(features):
                if own[j] != 0:
                    active[count] = j
                    count += 1
            for _ in range(_INNER_SWEEPS):
                if _sweep(x, residual, own, squares, cost, root, active, count) <= enough:
                    break
            if _sweep(x, residual, own, squares, cost, root, everyone, features) <= enough:
                break


@njit(cache=True, fastmath={"reassoc", "contract"})
def _sweep(
    x: Array,
    residual: Array,
    beta: Array,
    squares: Array,
    weight: Array,
    root: float,
    order: Array,
    count: int,
) -> float:
    """Step along the first ``count`` of ``order``, and give the largest squared move of the fit."""
    largest = 0.0
    for at in range(count):
        j = order[at]
        step = coordinate_step(x, j, residual, beta[j], squares[j], root * weight[j])
        if step != 0:
            beta[j] += step
            take_step(x, j, residual, step)
            largest = max(largest, step * step * squares[j])
    return largest
