"""What normal looks like to each check, learnt from held-out rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.core.evidence import HeldOut
from cgad.core.series import Array, Runs, StateDict
from cgad.scoring import charts
from cgad.scoring.base import residual_scales
from cgad.scoring.checks import Checks, standardise
from cgad.stats.moments import BlockMoments, SerialMoments
from cgad.stats.run_length import run_lengths

MEAN_SIZE, SIZE_DEVIATION = 0.8, 0.6
"""The mean and deviation of the absolute value of a standard normal variable."""
FLIPS, LEAST_STEP = 50, 0.3
"""After this many flips a binary signal's rounding variance has halved; and its lowest share."""
ROUNDED_REPEATS = 20
"""The repeats that rounding may bring to a signal that moves no more than its reading noise."""
CONSTANT_MOVE = 4.0
"""The deviations that a constant signal is away while it has another value."""
CONSTANT_DRIFT = 3.0
"""The alarm of a constant signal fades this many times sooner than a drifting one's."""
RESET_MARGIN = 1.75
"""In deviations of the recent rows' mean."""
BATCH_MEANS_RATIO = (1.5, 3.5)
"""From steady to drifting: the variance between blocks, in multiples of what chance gives."""
BETWEEN_BLOCKS = (0.4, 0.6)
"""From steady to drifting: the share of the variance that lies between blocks."""


class Baseline(NamedTuple):
    median: Array
    """[views, signals], of the residuals."""
    scale: Array
    """[views, signals]"""
    centre: Array
    """[checks, signals], the mean of what each check follows."""
    spread: Array
    """[checks, signals], the deviation of its running mean, with the margin for unsteadiness."""
    reset_margin: Array
    """[checks, signals], by how much a running mean may outlast the recent rows."""
    drift: Array
    """[signals], from 0 for a steady signal to 1 for a drifting one."""
    still: Array
    """[signals], how many readings in a row may be the same."""
    record: Array
    """[signals], the largest standardised residual of the mechanism."""


def learn_baseline(held: HeldOut, checks: Checks, config: MultiscaleConfig) -> Baseline:
    data, signals = held.data, held.data.signals
    noise = signals.reading_noise() if held.noise is None else held.noise
    median, scale = residual_scales(held)
    if len(median) == 1:
        median, scale = median[[0, 0, 0]], scale[[0, 0, 0]]
    floor = np.hypot(noise, _rounding_noise(data))
    scale = np.hypot(scale, np.where(signals.varying, floor, 1 / CONSTANT_MOVE))
    noise = noise * signals.varying / scale

    def pieces() -> Iterator[tuple[StateDict, slice, Array]]:
        for state, rows in data.blocks():
            z = standardise(held.evidence.values[rows], data.observed[rows], median, scale)
            yield state, rows, z

    residuals, sizes = BlockMoments(len(data)), BlockMoments(len(data))
    mechanism, record = SerialMoments(len(data)), np.zeros(len(signals))
    for _, rows, z in pieces():
        record = np.fmax(record, np.fmax.reduce(np.abs(z[:, 0])))
        clipped = z.clip(-charts.CLIP, charts.CLIP)
        residuals.add(rows, clipped)
        sizes.add(rows, np.abs(clipped))
        mechanism.add(rows, np.stack([clipped[:, 0], np.abs(clipped[:, 0])], axis=1))
    # Sizes up to the reading noise are expected, even if training was more exact.
    size = np.hypot(sizes.mean, MEAN_SIZE * noise)
    centre = np.where(checks.sized[:, None], size[checks.views], residuals.mean[checks.views])

    means, recent = BlockMoments(len(data)), BlockMoments(len(data))
    endless, short = np.full(centre.shape, np.inf), np.full_like(checks.spans, charts.RECENT)
    for state, rows, z in pieces():
        memory = state.setdefault("means", np.zeros((2, 2, *centre.shape)))
        for moments, spans, own in zip((means, recent), (checks.spans, short), memory, strict=True):
            moments.add(rows, charts.running_means(z, *checks[:2], spans, centre, endless, own))

    # No check is trusted further than it could be on independent Gaussian residuals.
    white = np.where(checks.sized, SIZE_DEVIATION, 1.0)[:, None]
    # A gap adds nothing to a running mean, which would grow further on complete rows.
    filled = _start_up_bias(data, checks) * np.maximum(data.observed.mean(axis=0), 0.01)
    spread = np.maximum(means.deviation / filled, white / np.sqrt(checks.spans[:, None]))
    spread *= 1 + config.caution * (
        means.between_blocks + 2 * residuals.between_blocks[checks.views] ** 2
    )
    reset_margin = RESET_MARGIN * np.maximum(recent.deviation, white / charts.RECENT**0.5)
    reset_margin[(checks.spans <= charts.RECENT) | (not config.release)] = np.inf

    batch_means_ratio = mechanism.batch_means_ratio.max(axis=0)
    drift = np.maximum(
        np.interp(batch_means_ratio, BATCH_MEANS_RATIO, (0, 1)),
        np.interp(residuals.between_blocks[1], BETWEEN_BLOCKS, (0, 1)),
    )
    drift[signals.of_kind("constant")] = CONSTANT_DRIFT
    still = _longest_still(data) + ROUNDED_REPEATS * noise[2] ** 2
    return Baseline(median, scale, centre, spread, reset_margin, drift, still, record)


def _rounding_noise(data: Runs) -> Array:
    """[signals], one step of the recorded values; less for a switch that was often seen to flip."""
    steps = data.signals.resolution.copy()
    for signal in np.flatnonzero(data.signals.of_kind("binary")):
        flips = np.count_nonzero(np.diff(data.values[:, signal]))
        steps[signal] *= max((1 + flips / FLIPS) ** -0.5, LEAST_STEP)
    return steps


def _start_up_bias(data: Runs, checks: Checks) -> Array:
    """[checks, 1], how far the running means got to grow in runs as short as these."""
    rows = np.bincount(data.age())
    filled = 1 - (1 - 2 / (checks.spans[:, None] + 1)) ** np.arange(1, len(rows) + 1)
    return np.sqrt(filled**2 @ rows / rows.sum())[:, None]


def _longest_still(data: Runs) -> Array:
    longest = np.zeros(len(data.signals))
    for state, rows in data.blocks():
        memory = state.setdefault("repeats", np.zeros((2, len(longest))))
        counts = run_lengths(data.values[rows], data.observed[rows], memory)
        longest = np.maximum(longest, counts.max(axis=0))
    return np.where(data.signals.of_kind("continuous"), longest + 1, np.inf)
