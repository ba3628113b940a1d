"""The five stochastic solvers of Qiu et al., for the problem stated in ``descent``.

Each restarts a small generator from the model's seed on every call, so a window always gets the
same answer. The two parallel methods follow their arithmetic on one core: a window is far too
small to repay a thread.
"""

from collections.abc import Callable

import numpy as np

from cgad.core.series import Array
from cgad.models.ggm.descent import coordinate_step, fill_residual, squared_norms, take_step
from cgad.stats.jit import compiled

_MODULUS = 2**31 - 1


@compiled()
def _uniform(generator: Array) -> float:
    """The next number in (0, 1) of a Lehmer generator, whose state is ``generator[0]``."""
    generator[0] = generator[0] * 48271 % _MODULUS
    return generator[0] / _MODULUS


@compiled()
def _objective(residual: Array, beta: Array, weight: Array) -> float:
    total = 0.0
    for j in range(len(beta)):
        total += weight[j] * abs(beta[j])
    total *= np.sqrt(len(residual))
    for value in residual:
        total += value * value / 2
    return total


@compiled()
def _shoot(
    x: Array, y: Array, weight: Array, beta: Array, passes: int, generator: Array, together: int
) -> None:
    """Step along random coordinates, ``together`` at a time from the same residual.

    Correlated steps can overshoot. Where they do, their mean is taken, which by convexity cannot.
    """
    features, rows = x.shape
    squares, root, residual = squared_norms(x), np.sqrt(rows), np.empty(rows)
    fill_residual(x, y, beta, residual)
    picks, steps = np.empty(together, dtype=np.int64), np.empty(together)
    for _ in range(passes * -(-features // together)):
        moved = False
        for k in range(together):
            j = picks[k] = int(_uniform(generator) * features)
            steps[k] = coordinate_step(x, j, residual, beta[j], squares[j], root * weight[j])
            moved |= steps[k] != 0
        if not moved:
            continue
        before = _objective(residual, beta, weight) if together > 1 else np.inf
        for share in (1.0, 1 / together - 1):
            for k in range(together):
                beta[picks[k]] += share * steps[k]
                take_step(x, picks[k], residual, share * steps[k])
            if together == 1 or _objective(residual, beta, weight) <= before:
                break


@compiled()
def _subgradient(
    x: Array,
    y: Array,
    weight: Array,
    beta: Array,
    passes: int,
    generator: Array,
    workers: int,
    batch: int,
    heat: float,
) -> None:
    """Subgradient steps on batches of shuffled rows, keeping the best coefficients of any pass.

    One worker shrinks its step from pass to pass. Several split the rows, keep one step size, and
    are averaged after each pass. ``heat`` adds Langevin noise, which cools so that the chain
    converges to the mode instead of sampling around it.
    """
    features, rows = x.shape
    workers = min(workers, rows)
    longest = 1e-12
    for square in squared_norms(np.ascontiguousarray(x.T)):
        longest = max(longest, square)
    residual, order = np.empty(rows), np.arange(rows)
    fill_residual(x, y, beta, residual)
    best, start = _objective(residual, beta, weight), beta.copy()
    heat *= best / (rows * features)
    for done in range(passes):
        rate = min(2 * workers / (4 + (done if workers == 1 else passes)) ** 0.55, 1) / longest
        for t in range(rows - 1, 0, -1):
            other = int(_uniform(generator) * (t + 1))
            order[t], order[other] = order[other], order[t]
        mean = np.zeros(features)
        for worker in range(workers):
            own, share = start.copy(), order[worker::workers]
            for at in range(0, len(share), batch):
                picked = share[at : at + batch]
                for t in picked:
                    residual[t] = y[t]
                    for j in range(features):
                        residual[t] -= x[j, t] * own[j]
                for j in range(features):
                    slope = np.sign(own[j]) * weight[j] * len(picked) / np.sqrt(rows)
                    for t in picked:
                        slope -= x[j, t] * residual[t]
                    own[j] -= rate * slope
                    if heat:
                        radius = np.sqrt(
                            -4 * rate * heat / (1 + done) * np.log(_uniform(generator))
                        )
                        own[j] += radius * np.cos(2 * np.pi * _uniform(generator))
            for j in range(features):
                mean[j] += own[j] / workers
        start = mean
        fill_residual(x, y, start, residual)
        objective = _objective(residual, start, weight)
        if objective < best:
            best = objective
            for j in range(features):
                beta[j] = start[j]


_SOLVERS: dict[str, tuple[Callable[..., None], tuple[float, ...]]] = {
    "scd": (_shoot, (1,)),
    "shotgun": (_shoot, (4,)),
    "sgd": (_subgradient, (1, 1, 0.0)),
    "sgld": (_subgradient, (1, 2, 1.0)),
    "psgd": (_subgradient, (4, 1, 0.0)),
}


def solve_stochastically(
    x: Array,
    y: Array,
    weight: Array,
    beta: Array,
    targets: Array,
    passes: int,
    name: str,
    seed: int,
) -> None:
    solver, settings = _SOLVERS[name]
    for i in targets:
        generator = np.array([seed % (_MODULUS - 1) + 1])
        solver(x, y[i], weight[i], beta[i], passes, generator, *settings)
