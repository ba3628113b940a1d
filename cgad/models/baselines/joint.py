"""What the models that score a row as a whole have in common."""

import numpy as np

from cgad.core.evidence import Evidence
from cgad.core.series import Array

VARIANCE_FLOOR = 1e-4
"""No direction is trusted beyond 1% of a signal's deviation, so that constant and duplicated
signals give finite scores."""


def joint_evidence(values: Array, observed: Array, row: Array) -> Evidence:
    """A score for each row, with each signal's plain deviation to say where to look."""
    return Evidence(np.where(observed, values, np.nan)[:, None, :], row=row)


def principal_axes(points: Array) -> tuple[Array, Array, Array]:
    """The mean, the variances from the largest down, and their axes as columns."""
    mean = points.mean(axis=0)
    centred = points - mean
    variances, axes = np.linalg.eigh(centred.T @ centred / max(len(points) - 1, 1))
    return mean, np.maximum(variances[::-1], 0), np.ascontiguousarray(axes[:, ::-1])
