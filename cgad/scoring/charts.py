"""The row-by-row recursions of the `multiscale` scorer, compiled.

Each takes its memory as an array that it updates, so any split into chunks gives the same result.
"""

import numpy as np
from numba import njit

from cgad.core.series import Array

CLIP = 10.0
"""No row moves a running mean by more than a residual of this many deviations would."""
RECENT = 8
"""The span of the short mean against which each longer one is held."""
KNEE = 4.0
"""Checks well below this many deviations add next to nothing; above it they add logarithmically."""
SMOOTH = 4
"""The span over which a signal's evidence is smoothed."""
RESET = 4.0
"""Smoothed evidence is at most this many times the current row's."""


@njit(cache=True, error_model="numpy")
def running_means(
    z: Array,
    views: Array,
    sized: Array,
    spans: Array,
    centre: Array,
    reset_margin: Array,
    memory: Array,
) -> Array:
    """Running means [rows, checks, signals] of standardised residuals, or of their sizes.

    ``z`` is [rows, views, signals], NaN in a gap, which counts as an ordinary value. A mean starts
    afresh once it passes twice the recent rows' mean by ``reset_margin``.
    """
    means = np.empty((len(z), len(views), z.shape[2]))
    for row in range(len(z)):
        for check in range(len(views)):
            view, rate, size = views[check], 2 / (spans[check] + 1), sized[check]
            clip = CLIP if rate < 1 else np.inf
            for signal in range(z.shape[2]):
                value = z[row, view, signal]
                bounded = min(abs(value), clip) if size else min(max(value, -clip), clip)
                value = bounded - centre[check, signal] if value == value else 0.0
                mean, recent = memory[0, check, signal], memory[1, check, signal]
                mean = (1 - rate) * mean + rate * value
                recent += 2 / (RECENT + 1) * (value - recent)
                support = max(recent if mean > 0 else -recent, 0.0)
                over = abs(mean) > 2 * support + reset_margin[check, signal]
                # Letting a mean decay into subnormal numbers would slow every later row.
                mean = 0.0 if over or abs(mean) < 1e-30 else mean
                memory[0, check, signal] = means[row, check, signal] = mean
                memory[1, check, signal] = 0.0 if abs(recent) < 1e-30 else recent
    return means


@njit(cache=True, error_model="numpy")
def weigh(means: Array, sized: Array, spread: Array) -> Array:
    """Evidence [rows, signals]: the mean over the checks of log(1 + (z / KNEE) ** 4)."""
    product = np.ones((len(means), means.shape[2]))
    for row in range(len(means)):
        for check in range(len(sized)):
            lowest = 0.0 if sized[check] else -1e6
            for signal in range(means.shape[2]):
                ratio = means[row, check, signal] / (KNEE * spread[check, signal])
                ratio = min(max(ratio, lowest), 1e6)
                product[row, signal] *= 1 + (ratio * ratio) ** 2
    for row in range(len(means)):
        for signal in range(means.shape[2]):
            product[row, signal] = np.log(product[row, signal]) / len(sized)
    return product


@njit(cache=True, error_model="numpy")
def smooth_evidence(
    evidence: Array, urgent: Array, drift: Array, rate: float, memory: Array
) -> None:
    """Discount, in place, what a drifting signal has been saying for long, and smooth the rest.

    Smoothing does not hold back an ``urgent`` cell.
    """
    for row in range(len(evidence)):
        for signal in range(len(drift)):
            value = evidence[row, signal] + 1e-30
            memory[0, signal] += rate * (value - memory[0, signal])
            usual = drift[signal] * memory[0, signal]
            value /= 1 + usual + usual * usual
            smooth = memory[1, signal] + 2 / (SMOOTH + 1) * (value - memory[1, signal])
            memory[1, signal] = smooth = min(smooth, RESET * value)
            evidence[row, signal] = max(smooth, value) if urgent[row, signal] else smooth


@njit(cache=True, error_model="numpy")
def add_stuck(evidence: Array, counts: Array, still: Array) -> None:
    """Add, in place, a deviation for each further time that a reading outlasts what is normal."""
    for row in range(len(counts)):
        for signal in range(len(still)):
            if counts[row, signal] > still[signal] + 1:
                beyond = min(counts[row, signal] / (still[signal] + 1) - 1, CLIP)
                evidence[row, signal] += np.log1p((beyond / KNEE) ** 4)
