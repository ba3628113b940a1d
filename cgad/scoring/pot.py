"""Peaks over threshold: the score that normal rows pass with a stated risk."""

import numpy as np

from cgad.core.series import Array

MIN_PEAKS = 20
CLUSTER_GAP = 10
"""Peaks at most this many rows apart belong to one excursion."""
PRIOR_CLUSTERS = 10
"""The excursions at which the fitted shape counts as much as an exponential tail's."""
SHAPES = (-0.3, 0.5)


def pot_threshold(scores: Array, risk: float, tail: float = 0.02) -> float:
    """Fit a generalised Pareto law to the top ``tail`` of scores in time order; read off the risk.

    The fit is by probability-weighted moments, which need no iteration and no scale. Neighbouring
    peaks are one piece of evidence, so it is the number of separate excursions that says how far
    the shape is believed, and the threshold is raised by one standard error of the tail's scale.
    A risk too large for the tail is read off the scores themselves, with a like margin.
    """
    share = min(max(tail, MIN_PEAKS / len(scores)), 0.5)
    base = float(np.quantile(scores, 1 - share))
    rows = np.flatnonzero(scores > base + 1e-9 * abs(base))  # A tie is no peak, however rounded.
    clusters = 1 + np.count_nonzero(np.diff(rows) > CLUSTER_GAP)
    error = 1 / np.sqrt(clusters)
    counted = float(np.quantile(scores, 1 - max(risk, share) / (1 + 2 * error)))
    if risk >= share:
        return counted
    peaks = np.sort(scores[rows]) - base
    if len(peaks) < 3 or peaks[0] == peaks[-1]:
        return float(scores.max())
    mean = peaks.mean()
    weighted = np.mean(peaks / mean * np.linspace(1, 0, len(peaks)))
    shape = 2 - 1 / max(1 - 2 * weighted, 1e-12)
    shape = float(np.clip(shape * clusters / (clusters + PRIOR_CLUSTERS), *SHAPES))

    depth = max(np.log(len(peaks) / len(scores) / risk), 0.0)
    # A tail that seems to end is believed only as far as there were peaks to show it.
    fitted = depth if shape > 0 else min(depth, np.log(len(peaks)))
    excess = (np.expm1(shape * fitted) / shape if shape else fitted) * (1 - shape) + depth - fitted
    return max(float(base + mean * excess * (1 + error)), counted)
