"""The row-by-row recursions of the `multiscale` scorer, compiled.

Each takes its memory as an array that it updates, so any split into chunks gives the same result.
"""

import numpy as np

from cgad.core.series import Array
from cgad.stats.jit import compiled

CLIP = 10.0
"""No row moves a running mean by more than a residual of this many deviations would."""
ENDED = 3.0
"""The log-likelihood ratio at which a fault is taken to be over: odds of 20 to 1."""
OFFSET_SPAN = 31
"""The rows over which an absorbed offset is averaged, which leaves a sixth of the noise."""
KNEE = 4.0
"""Checks well below this many deviations add next to nothing; above it they add logarithmically."""
DIVISOR = 8.0
"""A signal's evidence is the sum over its charts over this. A lasting fault shows in about as
many, so that its score is about their z-score."""


@compiled(error_model="numpy")
def running_means(
    z: Array, views: Array, sized: Array, spans: Array, centre: Array, limit: Array, memory: Array
) -> Array:
    """Running means [rows, checks, signals] of standardised residuals, or of their sizes.

    ``z`` is [rows, views, signals], NaN in a gap, which counts as an ordinary value. While a mean
    is beyond ``limit``, a CUSUM tests whether the fault is over, and starts the mean afresh if so.
    That takes one row after a large shift, and dozens after a faint one.
    """
    means = np.empty((len(z), len(views), z.shape[2]))
    for check in range(len(views)):
        view, rate, size = views[check], 2 / (spans[check] + 1), sized[check]
        clip = CLIP if rate < 1 else np.inf
        for signal in range(z.shape[2]):
            usual, raised = centre[check, signal], limit[check, signal] if rate < 1 else np.inf
            mean, ended = memory[0, check, signal], memory[1, check, signal]
            for row in range(len(z)):
                value = z[row, view, signal]
                bounded = min(max(abs(value) if size else value, -clip), clip)
                value = bounded - usual if value == value else 0.0
                if (mean if size else abs(mean)) > raised:
                    ended = max(ended + _normality(value, mean, usual, size), 0.0)
                    if ended > ENDED:
                        mean = ended = 0.0
                else:
                    ended = 0.0
                    if abs(mean) < 1e-30:  # Subnormal numbers would slow every later row.
                        mean = 0.0
                means[row, check, signal] = mean = (1 - rate) * mean + rate * value
            memory[0, check, signal], memory[1, check, signal] = mean, ended
    return means


@compiled(error_model="numpy")
def _normality(value: float, mean: float, usual: float, sized: bool) -> float:
    """The log-likelihood ratio of a centred value, for a mean of 0 against one of ``mean``.

    A residual is taken to be Gaussian with deviation 1, and its size exponential.
    """
    if not sized:
        return mean * (mean / 2 - value)
    return float(np.log1p(mean / usual) - (value + usual) * (1 / usual - 1 / (usual + mean)))


def weigh(means: Array, sized: Array, spread: Array) -> tuple[Array, Array]:
    """[rows, signals], the sum over the checks of log(1 + (z / KNEE)^4); and [rows], the top z."""
    product, largest = _products(means, sized, spread)
    return np.log(product, out=product), largest  # numpy's logarithm is vectorised, numba's is not.


@compiled(error_model="numpy")
def _products(means: Array, sized: Array, spread: Array) -> tuple[Array, Array]:
    shape, inverse = (len(means), means.shape[2]), 1 / (KNEE * spread)
    product, top, largest = np.ones(shape), np.empty(shape[1]), np.empty(len(means))
    for row in range(len(means)):
        top[:] = 0.0
        for check in range(len(sized)):
            lowest = 0.0 if sized[check] else -1e6
            for signal in range(shape[1]):
                ratio = means[row, check, signal] * inverse[check, signal]
                ratio = abs(min(max(ratio, lowest), 1e6))
                top[signal] = max(top[signal], ratio)
                product[row, signal] *= 1 + (ratio * ratio) ** 2
        largest[row] = KNEE * top.max()
    return product, largest


@compiled(error_model="numpy")
def adapt(evidence: Array, drift: Array, rate: float, memory: Array) -> Array:
    """e / (1 + u + u^2), where u is ``drift`` times the running mean of e at ``rate``.

    What an unsteady signal has been saying for long is taken for its new normal.
    """
    adapted = np.empty_like(evidence)
    for row in range(len(evidence)):
        for signal in range(len(drift)):
            value = evidence[row, signal] + 1e-30
            memory[signal] += rate * (value - memory[signal])
            usual = drift[signal] * memory[signal]
            adapted[row, signal] = value / (1 + usual + usual * usual)
    return adapted


@compiled()
def hold(z: Array, interval: Array, last: Array, left: Array) -> None:
    """Repeat, in place, a sparse signal's last residuals until its next reading is overdue."""
    for row in range(len(z)):
        for signal in range(len(interval)):
            if not np.isnan(z[row, 0, signal]):
                last[:, signal], left[signal] = z[row, :, signal], 2 * (interval[signal] - 1)
            elif left[signal] > 0:
                z[row, :, signal], left[signal] = last[:, signal], left[signal] - 1


@compiled()
def latch(on: Array, stays: Array, memory: Array) -> None:
    """In place, hysteresis: [rows, signals] that are ``on`` remain so for as long as ``stays``."""
    for row in range(len(on)):
        for signal in range(len(memory)):
            on[row, signal] |= memory[signal] > 0 and stays[row, signal]
            memory[signal] = on[row, signal]


@compiled()
def recent_offsets(residuals: Array, memory: Array) -> Array:
    """[rows, signals], a running mean, unclipped; a gap holds it."""
    means = np.empty(residuals.shape)
    for row in range(len(residuals)):
        for signal in range(len(memory)):
            if np.isfinite(residuals[row, signal]):
                memory[signal] += (residuals[row, signal] - memory[signal]) * 2 / (OFFSET_SPAN + 1)
            means[row, signal] = memory[signal]
    return means


@compiled(error_model="numpy")
def add_stuck(evidence: Array, counts: Array, still: Array) -> None:
    """Add, in place, a deviation for each further time that a reading outlasts what is normal."""
    for row in range(len(counts)):
        for signal in range(len(still)):
            if counts[row, signal] > still[signal] + 1:
                beyond = min(counts[row, signal] / (still[signal] + 1) - 1, CLIP)
                evidence[row, signal] += np.log1p((beyond / KNEE) ** 4)
