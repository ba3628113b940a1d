"""Peaks over threshold: the score that normal rows pass with a stated risk."""

import numpy as np

from cgad.series import Array

TAIL = 0.02
MIN_PEAKS = 20


def pot_threshold(scores: Array, risk: float) -> float:
    """Fit a generalised Pareto tail by probability-weighted moments, and read off the risk."""
    share = min(max(TAIL, MIN_PEAKS / len(scores)), 0.5)
    if risk >= share:
        return float(np.quantile(scores, 1 - risk))
    base = float(np.quantile(scores, 1 - share))
    peaks = np.sort(scores[scores > base]) - base
    if len(peaks) < 3 or peaks[0] == peaks[-1]:
        return float(scores.max())
    mean = peaks.mean()
    weighted = np.mean(peaks * np.linspace(1, 0, len(peaks)))
    shape = float(np.clip(2 - mean / max(mean - 2 * weighted, 1e-12 * mean), 1e-6, 0.5))
    ratio = min(risk * len(scores) / len(peaks), 1.0)
    return float(base + mean * (1 - shape) / shape * (ratio**-shape - 1))
