"""Peaks over threshold: the score that normal rows pass with a stated risk."""

import numpy as np

from cgad.series import Array

TAIL = 0.02
MIN_PEAKS = 20
CLUSTER_GAP = 10
"""Peaks at most this many rows apart belong to one excursion."""
PRIOR_CLUSTERS = 10
"""The excursions at which the fitted shape counts as much as an exponential tail's."""
SHAPES = (-0.3, 0.5)


def pot_threshold(scores: Array, risk: float) -> float:
    """Fit a generalised Pareto tail to scores in time order, and read off the risk.

    The fit is by probability-weighted moments, which need no iteration and no scale. Neighbouring
    peaks are one piece of evidence, so it is the number of separate excursions that says how far
    the shape is believed, and the threshold is raised by one standard error of the tail's scale.
    """
    share = min(max(TAIL, MIN_PEAKS / len(scores)), 0.5)
    if risk >= share:
        return float(np.quantile(scores, 1 - risk))
    base = float(np.quantile(scores, 1 - share))
    rows = np.flatnonzero(scores > base)
    peaks = np.sort(scores[rows]) - base
    if len(peaks) < 3 or peaks[0] == peaks[-1]:
        return float(scores.max())
    clusters = 1 + np.count_nonzero(np.diff(rows) > CLUSTER_GAP)
    mean = peaks.mean()
    weighted = np.mean(peaks / mean * np.linspace(1, 0, len(peaks)))
    shape = 2 - 1 / max(1 - 2 * weighted, 1e-12)
    shape = float(np.clip(shape * clusters / (clusters + PRIOR_CLUSTERS), *SHAPES))

    depth = max(np.log(len(peaks) / len(scores) / risk), 0.0)
    # A tail that seems to end is believed only as far as there were peaks to show it.
    fitted = depth if shape > 0 else min(depth, np.log(len(peaks)))
    excess = (np.expm1(shape * fitted) / shape if shape else fitted) * (1 - shape) + depth - fitted
    return float(base + mean * excess * (1 + 1 / np.sqrt(clusters)))
