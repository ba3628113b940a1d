"""Yang's root-cause score, which credits a signal with part of its children's trouble."""

import numpy as np

from cgad.core.series import Array


def propagator(drives: Array, alpha: float) -> Array:
    """The matrix that takes own scores S to R = S + alpha * (mean of R over the children).

    It is a linear system, since a lagged graph may hold cycles.
    """
    children = drives / np.maximum(drives.sum(axis=1, keepdims=True), 1)
    return np.linalg.inv(np.eye(len(drives)) - alpha * children)


def surprise(scores: Array) -> Array:
    """-log of the two-sided normal tail probability of z-scores, without bound."""
    from scipy.special import log_ndtr

    return -np.log(2) - log_ndtr(-np.maximum(scores, 0))
