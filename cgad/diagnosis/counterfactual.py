"""What the signals would have read had nothing broken.

The mechanisms leave out an input that is not observed. So with the broken signals, and those that
they disturbed, marked unobserved, they give what the healthy signals and the clock expect.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from cgad.core.series import Array
from cgad.diagnosis.mechanisms import Mechanisms
from cgad.stats.views import MECHANISM, PARENTS, PAST

BAND = 3.0
"""The half-width of the normal band in deviations, as on a Shewhart chart."""
DEPTH = 3
"""Through how many links a disturbance is followed. Each costs two more passes of the model."""
WANDERING = 0.95
"""A residual with a longer memory than this takes over 20 rows to forget its level."""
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


def counterfactual(
    mechanisms: Mechanisms,
    expect: Expectation,
    values: Array,
    observed: Array,
    broken: Array,
    before: Array,
    during: slice,
) -> Counterfactual:
    """For the [rows, signals] round one incident, which lasts for the rows ``during``.

    ``broken`` is a mask of signals, and ``before`` lists the normal rows just before the incident.
    A signal is disturbed if it leaves its band although the broken ones are left out. One that only
    looked so because it is compared with a failed sensor therefore still counts as healthy.
    """
    median, scales = mechanisms.scales[0, PARENTS], mechanisms.scales[1]
    slopes = _slopes(mechanisms)
    alone = residual_memory(np.array([scales[PAST], np.ones_like(median)]))

    def given(inputs: Array, hidden: Array, unknown: Array) -> Counterfactual:
        expected, widening = expect(inputs, observed & ~unknown)
        expected = expected + median
        if len(before):
            # A signal that wanders is held to where it was, since training says little of that.
            memory = np.maximum(residual_memory(scales), alone * slopes[hidden].any(axis=0))
            misses = np.ma.masked_invalid(np.where(observed, values - expected, np.nan)[before])
            expected += np.ma.median(misses, axis=0).filled(0) * (memory > WANDERING)
        return Counterfactual(expected, scales[PARENTS] * widening)

    hidden = broken.copy()
    found = given(values, hidden, hidden)
    for _ in range(DEPTH):
        z = np.nan_to_num((values - found.expected) / found.deviation * observed)[during]
        disturbed = ((z**2).sum(axis=0) > BAND**2 * observed[during].sum(axis=0)) & ~hidden
        if not disturbed.any():
            break
        hidden |= disturbed
        found = given(values, hidden, hidden)

    # Down the graph, a hidden signal's counterfactual stands in for it, wherever that narrows the
    # band. Not within a cycle, where a signal would come to explain itself.
    cycles = connected_components(slopes != 0, connection="strong")[1]
    drives, settled = (slopes != 0) & (cycles[:, None] != cycles), np.zeros_like(hidden)
    for _ in range(DEPTH):
        ready = hidden & ~settled & ~drives[hidden & ~settled].any(axis=0)
        settled |= ready
        if not (children := drives[ready].any(axis=0)).any():
            break
        inputs = np.where(settled, np.nan_to_num(found.expected), values)
        expected, deviation = given(inputs, hidden, hidden & ~settled)
        deviation = np.sqrt(deviation**2 + found.deviation[:, settled] ** 2 @ slopes[settled] ** 2)
        better = children & (deviation.mean(axis=0) < found.deviation.mean(axis=0))
        found.expected[:, better] = expected[:, better]
        found.deviation[:, better] = deviation[:, better]
    return found


def _slopes(mechanisms: Mechanisms) -> Array:
    """[parents, children], the effect of a lasting change: the coefficients summed over lags."""
    sources, _, used, weights = mechanisms.model.coefficients(PARENTS)
    slopes = np.zeros((len(sources), len(sources)))
    np.add.at(slopes, (sources[used], np.nonzero(used)[0]), weights[used])
    return slopes
