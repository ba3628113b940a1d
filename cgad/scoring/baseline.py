"""What normal looks like to each control chart, learnt from held-out rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.scoring import charts
from cgad.scoring.base import residual_scales
from cgad.scoring.checks import Checks, all_views
from cgad.stats.moments import BlockMoments, SerialMoments
from cgad.stats.run_length import run_lengths
from cgad.stats.views import MECHANISM, PARENTS, PAST, VIEWS

MEAN_SIZE, SIZE_DEVIATION = (2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5
"""The mean and deviation of the absolute value of a standard normal variable."""
FLIPS = 50
"""After this many flips a binary signal's rounding variance has halved. It falls to a twelfth."""
CONSTANT_DRIFT = 3.0
"""The alarm of a constant signal fades this many times sooner than a drifting one's."""
BATCH_MEANS_RATIO = (3.0, 6.0)
"""From steady to drifting: the variance between blocks over that of a stationary series. Scoring
out of fold alone gives (5 / 4)^2, so chance passes these about one time in 20 and in 3,000."""
FEW_UNSTEADY = 5
"""Each unsteady signal is a chance of a harmless change. Beyond this many, all fade faster."""
BETWEEN_BLOCKS = 0.5
"""A signal drifts if this share of its variance lies between blocks."""
FAR = 3.0
"""A reading this many training ranges outside the training range is an alarm for as long as it
lasts. For a Gaussian that is over 20 deviations, and a random walk needs some 20 times the length
of training to get there."""
RECORD_VIEWS = slice(MECHANISM, PARENTS + 1)
"""The first shows a fault as it begins, and the second for as long as it lasts."""


class Baseline(NamedTuple):
    median: Array
    """[views, signals], of the residuals."""
    scale: Array
    """[views, signals]"""
    centre: Array
    """[checks, signals], the mean of what each check follows."""
    spread: Array
    """[checks, signals], the deviation of its running mean."""
    margin: Array
    """[checks, signals], the factor by which that is widened for unsteadiness in training."""
    drift: Array
    """[signals], how fast a lasting alarm fades: 0 for a steady signal, 1 for a drifting one."""
    still: Array
    """[signals], how many readings in a row may be the same."""
    limits: Array
    """[2, signals]: the middle of the training range, and the distance from it that is far."""
    record: Array
    """[2, signals], the largest standardised residual in each of ``RECORD_VIEWS``. Given the
    parents alone it can be passed by drift, so it is raised for an unsteady signal."""
    weight: Array
    """[signals], under 1 for a signal whose evidence has a heavier tail than a Gaussian's."""


def standardise(
    values: Array,
    observed: Array,
    evidence: Evidence,
    scales: tuple[Array, Array],
    signals: Signals,
    state: StateDict,
) -> Array:
    """[rows, views, signals], NaN in a gap. A sparse signal's stand until its next reading."""
    residuals = np.ascontiguousarray(all_views(evidence.values, values))
    if residuals.shape != (len(observed), *scales[0].shape) or observed.shape != values.shape:
        raise ValueError("the evidence does not match the calibration")
    z = charts.standardised(residuals, np.ascontiguousarray(observed), *scales)
    if signals.sparse:
        memory = state.setdefault("held", np.zeros((len(VIEWS) + 1, len(signals))))
        charts.hold(z, signals.interval, memory[:-1], memory[-1])
    return z


def learn_baseline(held: HeldOut, checks: Checks, config: MultiscaleConfig) -> Baseline:
    data, signals = held.data, held.data.signals
    noise = signals.reading_noise()
    if held.noise is not None:
        noise = all_views(held.noise[None], noise[None])[0]
    whole = HeldOut(data, Evidence(all_views(held.evidence.values, data.values)))
    median, scale = residual_scales(whole)
    # A constant signal has no scale, so it counts as at the knee while it has another value.
    floor = np.where(signals.varying, np.hypot(noise, _rounding_noise(data)), 1 / charts.KNEE)
    scale = np.hypot(scale, floor)
    noise = noise * signals.varying / scale

    def pieces() -> Iterator[tuple[StateDict, slice, Array]]:
        for state, rows in data.blocks():
            given = data.values[rows], data.observed[rows], whole.evidence[rows]
            yield state, rows, standardise(*given, (median, scale), signals, state)

    residuals, sizes = BlockMoments(len(data)), BlockMoments(len(data))
    mechanism, known = SerialMoments(len(data)), np.zeros(len(signals))
    record = np.full((2, len(signals)), charts.KNEE)
    for _, rows, z in pieces():
        clipped = z.clip(-charts.CLIP, charts.CLIP)
        residuals.add(rows, clipped)
        sizes.add(rows, size := np.abs(clipped))
        mechanism.add(rows, np.stack([clipped[:, MECHANISM], size[:, MECHANISM]], axis=1))
        record = np.fmax(record, np.fmax.reduce(np.abs(z[:, RECORD_VIEWS])))
        known += np.isfinite(z[:, MECHANISM]).sum(axis=0)
    # Sizes up to the reading noise are expected, even if training was more exact.
    size = np.hypot(sizes.mean, MEAN_SIZE * noise)
    centre = np.where(checks.sized[:, None], size[checks.views], residuals.mean[checks.views])

    means, endless = BlockMoments(len(data)), np.full(centre.shape, np.inf)
    for state, rows, z in pieces():
        memory = state.setdefault("means", np.zeros((2, *centre.shape)))
        means.add(rows, charts.running_means(z, *checks, centre, endless, memory))

    # No check is trusted further than it could be on independent Gaussian residuals.
    white = np.where(checks.sized, SIZE_DEVIATION, 1.0)[:, None]
    # A gap adds nothing to a running mean, which would grow further on complete rows.
    share = np.maximum(known / len(data), 0.01) ** np.where(checks.spans > 1, 1, 0.5)[:, None]
    spread = means.deviation / (_start_up_bias(data, checks) * share)
    spread = np.maximum(spread, white / np.sqrt(checks.spans[:, None]))
    between = residuals.between_blocks
    margin = 1 + config.caution * (means.between_blocks + 2 * between[checks.views] ** 2)

    drift = _drift(data, mechanism.batch_means_ratio.max(axis=0), between[PARENTS])
    record[PARENTS] *= 1 + drift
    # A signal that moves no more than its reading noise may repeat for that alone.
    still = _longest_still(data) + 2 * charts.CLIP * noise[PAST] ** 2
    parts = (centre, spread, margin, drift, still, _limits(data), record)
    return Baseline(median, scale, *parts, np.ones(len(signals)))


def _drift(data: Runs, batch_means_ratio: Array, between_blocks: Array) -> Array:
    """[signals]. None counts as steadier than the median one: where most signals are unsteady, a
    steady one was probably lucky."""
    drift, varying = np.interp(batch_means_ratio, BATCH_MEANS_RATIO, (0, 1)), data.signals.varying
    drift[between_blocks > BETWEEN_BLOCKS] = 1
    drift[data.signals.of_kind("constant") | _straight(data)] = CONSTANT_DRIFT
    if varying.any():
        pooled = np.maximum(drift[varying], min(np.median(drift[varying]), 1))
        drift[varying] = pooled * max(pooled.sum() / FEW_UNSTEADY, 1) ** 0.5
    return drift


def _straight(data: Runs) -> Array:
    """[signals], the rates that are constant but for rounding, as between a historian's readings.

    Rounding errors cancel in their sum. That of n rows of real noise ranges over 1.25 sqrt(n)
    deviations, and hardly ever over less than half as many.
    """
    straight = np.zeros(len(data.signals), dtype=bool)
    for at in np.flatnonzero(np.isin(data.signals.transforms, ("counter", "trend"))):
        if len(rate := data.values[data.observed[:, at], at]):
            rounded = np.ptp(np.quantile(rate, [0.25, 0.75])) <= 1.5 * data.signals.resolution[at]
            summed = np.ptp(np.cumsum(rate - rate.mean()))
            straight[at] = rounded and summed <= np.sqrt(len(rate)) * rate.std() / 4
    return straight


def _limits(data: Runs) -> Array:
    """A signal that took only a few values has shown no range, so it gets one of ten steps."""
    low = data.values.min(axis=0, where=data.observed, initial=np.inf)
    high = data.values.max(axis=0, where=data.observed, initial=-np.inf)
    ranged = data.signals.of_kind("continuous") & (high >= low) & (data.signals.period == 0)
    low, high = np.where(ranged, [low, high], 0.0)
    far = (high - low) / 2 + FAR * np.maximum(high - low, 10 * data.signals.resolution)
    return np.array([(low + high) / 2, np.where(ranged & (far > 0), far, np.inf)])


def _rounding_noise(data: Runs) -> Array:
    """[signals], one step of the recorded values; less for a switch that was often seen to flip."""
    steps = data.signals.resolution.copy()
    for signal in np.flatnonzero(data.signals.of_kind("binary")):
        flips = np.count_nonzero(np.diff(data.values[:, signal]))
        steps[signal] *= max(1 / (1 + flips / FLIPS), 1 / 12) ** 0.5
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
