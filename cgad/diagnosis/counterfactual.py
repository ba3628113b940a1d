"""What the signals would have read had nothing broken.

The mechanisms leave out an input that is not observed. So with the broken signals, and those that
they disturbed, marked unobserved, they give what the healthy signals and the clock expect.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from cgad.core.series import Array
from cgad.diagnosis.mechanisms import ScaledMechanisms
from cgad.stats.scale import LEAST_SCALE
from cgad.stats.views import LEVEL, MECHANISM, PARENTS, PAST

BAND = 3.0
"""The half-width of the normal band in deviations, as on a Shewhart chart."""
DEPTH = 3
"""Through how many links a disturbance is followed. Each costs two more passes of the model."""
DRIFTING = 0.95
"""A residual with a longer memory than this takes over 20 rows to forget its level."""
RECENT = 16
"""A drifting signal's level is the median of this many rows: within that memory, yet robust."""
MOST_MEMORY = 0.9999
"""Keeps the stationary variance finite."""

Expectation = Callable[[Array, Array], tuple[Array, Array]]
"""From values and where they were observed, ``Evidence.expected`` and ``Evidence.widening``."""


class Counterfactual(NamedTuple):
    """Both are [rows, signals], in prepared units."""

    expected: Array
    deviation: Array
    """Of a normal reading from ``expected``."""


def residual_memory(scales: Array) -> Array:
    """phi of the residual from the parents, from the [views, ...] scales.

    Its own past explains the share phi^2 of a first-order autoregression's variance.
    """
    explained = 1 - (scales[MECHANISM] / scales[PARENTS]) ** 2
    return np.asarray(np.sqrt(np.clip(explained, 0, MOST_MEMORY**2)))


def scales_alone(scales: Array) -> Array:
    """[views, ...] scales as if there were no parents. In format 1 a level strays by 1."""
    alone = scales.copy()
    alone[MECHANISM], alone[PARENTS] = scales[PAST], scales[LEVEL] if len(scales) > LEVEL else 1
    return alone


def normal_cells(alarm: Array, scores: Array, absorbed: Array | float) -> Array:
    """Where a signal can be taken as healthy: no alarm, no high score, no absorbed offset."""
    return np.asarray(~alarm & ~(scores > BAND) & (absorbed == 0))


def departs(z: Array) -> Array:
    """[signals], whether [rows, signals] z-scores leave the band, by much or for long.

    They do if their fourth-power mean over any ``RECENT`` rows is beyond it: one row at z = 6.
    """
    span, powers = min(RECENT, len(z)), np.nan_to_num(z).clip(-1e3, 1e3) ** 4
    sums = np.cumsum(np.vstack([np.zeros(z.shape[1]), powers]), axis=0)
    return np.asarray((sums[span:] - sums[: len(sums) - span] > BAND**4 * span).any(axis=0))


def counterfactual(
    mechanisms: ScaledMechanisms,
    slopes: Array,
    expect: Expectation,
    values: Array,
    observed: Array,
    broken: Array,
    normal: Array,
    during: slice,
) -> Counterfactual:
    """For the [rows, signals] round one incident, which lasts for the rows ``during``.

    ``slopes`` are the mechanisms' ``lasting_slopes``.
    ``broken`` is a mask of signals, and ``normal`` of the cells known to be healthy. A signal is
    disturbed if it jumps, moves far from its level, or leaves its band although the broken ones are
    left out. One that only looked so beside a failed sensor therefore still counts as healthy.
    """
    median, scales = mechanisms.scales[0, PARENTS], mechanisms.scales[1]
    alone = residual_memory(scales_alone(scales))
    before = (normal & observed)[: during.start]
    recent = before & (np.cumsum(before[::-1], axis=0)[::-1] <= RECENT)

    def level(misses: Array) -> Array:
        masked = np.ma.masked_invalid(np.where(recent, misses[: during.start], np.nan))
        return np.asarray(np.ma.median(masked, axis=0).filled(0) if recent.any() else 0 * median)

    def memory(hidden: Array) -> Array:
        return np.maximum(residual_memory(scales), alone * slopes[hidden].any(axis=0))

    def given(inputs: Array, hidden: Array, unknown: Array) -> Counterfactual:
        expected, widening = expect(inputs, observed & ~unknown)
        expected = expected + median
        # A signal that drifts is held to where it was, since training says little of that.
        expected += level(values - expected) * (memory(hidden) > DRIFTING)
        return Counterfactual(expected, scales[PARENTS] * widening)

    # A prepared value has the deviation 1. A rare state is far out without being abnormal.
    seen, switches = observed[during], mechanisms.model.signals.of_kind("binary", "state")
    moved = departs((values - level(values))[during] * seen) & departs(values[during] * seen)
    steps = np.diff(values, axis=0, prepend=values[:1]) / np.maximum(scales[PAST], LEAST_SCALE)
    jumped = departs(steps[during] * seen / np.sqrt(2))
    hidden = broken | ((moved | jumped) & ~switches)
    found = given(values, hidden, hidden)
    for _ in range(DEPTH):
        disturbed = departs(((values - found.expected) / found.deviation)[during] * seen) & ~hidden
        if not disturbed.any():
            break
        hidden |= disturbed
        found = given(values, hidden, hidden)

    # Down the graph, a hidden signal's counterfactual stands in for it, wherever that narrows the
    # band. Not within a cycle, where a signal would come to explain itself.
    cycles = connected_components(slopes != 0, connection="strong")[1]
    drives, resolved = (slopes != 0) & (cycles[:, None] != cycles), np.zeros_like(hidden)
    for _ in range(DEPTH):
        ready = hidden & ~resolved & ~drives[hidden & ~resolved].any(axis=0)
        resolved |= ready
        if not (children := drives[ready].any(axis=0)).any():
            break
        inputs = np.where(resolved, np.nan_to_num(found.expected), values)
        expected, deviation = given(inputs, hidden, hidden & ~resolved)
        deviation = np.sqrt(
            deviation**2 + found.deviation[:, resolved] ** 2 @ slopes[resolved] ** 2
        )
        better = children & (deviation.mean(axis=0) < found.deviation.mean(axis=0))
        found.expected[:, better] = expected[:, better]
        found.deviation[:, better] = deviation[:, better]

    # k rows after its level was taken, a drifting signal has the share 1 - phi^2k of its variance.
    distance = np.abs(np.arange(len(values)) - during.start + RECENT / 2)[:, None] + RECENT / 2
    held = (memory(hidden) > DRIFTING) & recent.any(axis=0)
    narrowed = found.deviation * np.sqrt(1 - memory(hidden) ** (2 * distance))
    misses = np.nan_to_num(values - found.expected)[: during.start] * before
    scatter = np.sqrt((misses**2).sum(axis=0) / np.maximum(before.sum(axis=0), 1))
    found.deviation[:, held] = np.minimum(np.maximum(narrowed, scatter), found.deviation)[:, held]
    return found


def lasting_slopes(mechanisms: ScaledMechanisms) -> Array:
    """[parents, children], the effect of a lasting change: the coefficients summed over lags."""
    sources, _, used, weights = mechanisms.model.coefficients(PARENTS)
    slopes = np.zeros((len(sources), len(sources)))
    np.add.at(slopes, (sources[used], np.nonzero(used)[0]), weights[used])
    return slopes
