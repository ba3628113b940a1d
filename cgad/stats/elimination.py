"""Tiny linear systems inside compiled loops, where calling LAPACK costs more than solving."""

from numpy.typing import NDArray

from cgad.stats.jit import compiled


@compiled()
def solve_in_place(system: NDArray, n: int) -> None:
    """Solve n positive definite equations, given their upper triangle.

    Column n holds the right side, and afterwards the answer.
    """
    for a in range(n):
        system[a, a] = max(system[a, a], 1e-12)
        for b in range(a + 1, n):
            factor = system[a, b] / system[a, a]
            for c in range(b, n + 1):
                system[b, c] -= factor * system[a, c]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            system[a, n] -= system[a, b] * system[b, n]
        system[a, n] /= system[a, a]
