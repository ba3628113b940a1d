"""Least squares from running sums, at a cost per row that does not grow with the run."""

import numpy as np

from cgad.core.series import Array
from cgad.stats.elimination import solve_in_place
from cgad.stats.jit import compiled


@compiled()
def _add(sums: Array, terms: Array, row: int, sign: float) -> None:
    width = terms.shape[1]
    for a in range(width - 1):
        for b in range(a, width):
            sums[a, b] += sign * terms[row, a] * terms[row, b]


@compiled()
def follow(
    values: Array,
    observed: Array,
    first: int,
    age: int,
    reference: tuple[Array, Array, Array, Array, Array, Array, Array],
    window: int,
    decay: float,
    sums: Array,
) -> tuple[Array, Array, Array, Array]:
    """Move each signal's regression on by rows ``first``.., which begin at row ``age`` of the run.

    ``sums`` [signals, slots + 2, slots + 2] carries the upper triangle of the products of (1,
    parents, normal residual), with the sum of the squared weights in the residual's own corner.
    Rows fade by ``decay``, and leave after ``window`` rows unless that is 0. The reference counts
    as one row per coefficient, so a few rows, or a parent that stands still, have an answer.

    Gives the change of each coefficient [rows, links] and, as [rows, signals], the mean residual,
    the expected value, and the variance of such a mean for residuals of variance 1.
    """
    size, source, lag, coefficient, centre, covariance, mean = reference
    rows, width = values.shape
    changes = np.full((rows - first, size.sum()), np.nan)
    level = np.full((rows - first, width), np.nan)
    expected, variance = level.copy(), level.copy()
    column = 0
    for i in range(width):
        n, own, deepest = size[i] + 1, sums[i], 0
        for k in range(n - 1):
            deepest = max(deepest, lag[i, k])
        terms, system = np.zeros((rows, n + 1)), np.empty((n, n + 1))
        for t in range(deepest, rows):
            renew = window > 0 and (age + t - first) % window == 0
            guess = mean[i]
            for k in range(n - 1):
                parent = values[t - lag[i, k], source[i, k]] - centre[i, k]
                guess += coefficient[i, k] * parent
                terms[t, k + 1] = parent * observed[t, i]
            if observed[t, i]:
                terms[t, 0], terms[t, n] = 1, values[t, i] - guess
            if t < first:
                continue
            # A window is summed afresh once per length, which clears the rounding left by outliers.
            for a in range(n):
                for b in range(a, n + 1):
                    own[a, b] *= 0 if renew else decay
            if renew:
                for earlier in range(max(t - window + 1, 0), t):
                    _add(own, terms, earlier, 1.0)
            elif 0 < window <= t:
                _add(own, terms, t - window, -1.0)
            _add(own, terms, t, 1.0)
            own[n, n] = own[0, 0] if decay == 1 else own[n, n] * decay**2 + terms[t, 0]
            expected[t - first, i] = guess
            if own[0, 0] < 0.5:
                continue
            for a in range(n):
                for b in range(a, n + 1):
                    prior = covariance[i, a - 1, b - 1] if a > 0 and b < n else 1.0 * (b == 0)
                    system[a, b] = own[a, b] + n * prior
            level[t - first, i] = system[0, n] / system[0, 0]
            variance[t - first, i] = own[n, n] / system[0, 0] ** 2
            solve_in_place(system, n)
            for k in range(n - 1):
                changes[t - first, column + k] = system[k + 1, n]
        column += n - 1
    return changes, level, expected, variance
