"""Simulated systems whose graph is known."""

import numpy as np

PLANT = {(i, i, 1): 0.5 for i in range(5)}
PLANT |= {(0, 1, 1): 0.8, (1, 2, 2): -0.6, (2, 4, 0): 0.6, (3, 4, 0): 0.7}


def linear_system(slopes, width, rows=1500, seed=0):
    """Rows of a linear system, from {(source, target, lag): slope}."""
    depth = max(lag for *_, lag in slopes)
    matrices = np.zeros((depth + 1, width, width))
    for (source, target, lag), slope in slopes.items():
        matrices[lag, target, source] = slope
    mixing = np.linalg.inv(np.eye(width) - matrices[0])
    values = np.random.default_rng(seed).standard_normal((rows + 50, width))
    for row in range(depth, len(values)):
        past = sum(matrices[lag] @ values[row - lag] for lag in range(1, depth + 1))
        values[row] = mixing @ (values[row] + past)
    return values[50:]
