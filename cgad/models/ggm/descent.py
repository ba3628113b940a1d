"""Coordinate descent for small weighted lassos that share their features.

Every solver here and in ``stochastic`` minimises, for each listed target ``i`` and in place,

    ½ ‖y[i] − beta[i] @ x‖² + √rows · Σ weight[i, j] · |beta[i, j]|

with ``x`` [features, rows], ``y`` [targets, rows], and ``beta`` holding the starting point.
The factor √rows makes a weight a number of standard errors whatever the window.
"""

import numpy as np

from cgad.core.series import Array
from cgad.stats.elimination import solve_in_place
from cgad.stats.jit import compiled

_TOLERANCE = 1e-6
"""Descent ends once no step moves the fit by more than this share of the target's norm."""
_MOST_ACTIVE = 64
"""Up to so many non-zero coefficients are solved for together."""


@compiled(inline="always")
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


@compiled(inline="always")
def take_step(x: Array, j: int, residual: Array, step: float) -> None:
    for t in range(len(residual)):
        residual[t] -= step * x[j, t]


@compiled()
def fill_residual(x: Array, y: Array, beta: Array, residual: Array) -> None:
    for t in range(len(y)):
        residual[t] = y[t]
    for j in range(len(beta)):
        if beta[j] != 0:
            take_step(x, j, residual, beta[j])


@compiled()
def squared_norms(x: Array) -> Array:
    squares = np.zeros(len(x))
    for j in range(len(x)):
        for t in range(x.shape[1]):
            squares[j] += x[j, t] ** 2
    return squares


@compiled(fastmath={"reassoc", "contract"})
def descend(x: Array, y: Array, weight: Array, beta: Array, targets: Array, passes: int) -> None:
    """Cyclic descent. A pass solves for the non-zero coefficients, then tries each coordinate."""
    features, rows = x.shape
    squares, sizes, root = squared_norms(x), squared_norms(y), np.sqrt(rows)
    residual, active = np.empty(rows), np.empty(features, dtype=np.int64)
    system = np.empty((_MOST_ACTIVE, _MOST_ACTIVE + 1))
    for i in targets:
        own, cost = beta[i], weight[i]
        fill_residual(x, y[i], own, residual)
        for _ in range(passes):
            while _solve_active(x, residual, own, cost, active, system):
                pass
            largest = 0.0
            for j in range(features):
                step = coordinate_step(x, j, residual, own[j], squares[j], root * cost[j])
                if step != 0:
                    own[j] += step
                    take_step(x, j, residual, step)
                    largest = max(largest, step * step * squares[j])
            if largest <= _TOLERANCE**2 * sizes[i]:
                break


@compiled(fastmath={"reassoc", "contract"})
def _solve_active(
    x: Array, residual: Array, beta: Array, weight: Array, active: Array, system: Array
) -> bool:
    """Move the non-zero coefficients together, towards their optimum for their present signs.

    In a short window the features are nearly collinear, and single steps would zigzag for
    thousands of passes. Stops, and gives True, where one of the coefficients reaches zero.
    """
    count, rows = 0, len(residual)
    for j in range(len(beta)):
        if beta[j] != 0:
            active[count] = j
            count += 1
    if count > _MOST_ACTIVE:
        return False
    for a in range(count):
        j = active[a]
        for b in range(a, count + 1):
            total = 0.0
            if b < count:
                for t in range(rows):
                    total += x[j, t] * x[active[b], t]
            else:
                for t in range(rows):
                    total += x[j, t] * residual[t]
            system[a, b] = total
        system[a, a] *= 1 + 1e-9
        system[a, count] -= np.sign(beta[j]) * np.sqrt(rows) * weight[j]
    solve_in_place(system, count)
    share, stopped = 1.0, -1
    for a in range(count):
        reach = -system[a, count] / beta[active[a]]
        if reach * share > 1:
            share, stopped = 1 / reach, a
    for a in range(count):
        step = -beta[active[a]] if a == stopped else share * system[a, count]
        beta[active[a]] += step
        take_step(x, active[a], residual, step)
    return stopped >= 0
