"""How surprising each signal is in a stretch of rows, before asking whose doing that is."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from cgad.core.evidence import Trace
from cgad.core.series import Array
from cgad.diagnosis.baseline import SPANS, Baseline, window_means
from cgad.diagnosis.mechanisms import LEVELS, OWN, RESIDUALS, SIZES, ScaledMechanisms
from cgad.stats.scale import LEAST_SCALE

MOST_FREEDOM = 16.0
"""The degrees of freedom of even the best known signal: no real tail is Gaussian."""
HALF_KNOWN = 40.0
"""The effective sample size at which a signal has half of those. Both are from simulations."""
PER_RESIDUAL = 50.0
"""Of a drifting signal, this many changes teach as much of its residual as one independent row."""
CHANCE = 12.0
"""The squared z-score that the largest of a normal signal's checks reaches by chance, in up to
``CHANCE_ROWS`` rows. That of k Gaussian values is near 2 log k, so it grows on longer stretches."""
CHANCE_ROWS = 50
LEAST_OFFSET = 0.25
"""In residual scales. Noise averages out over a window, but a sensor's zero, which differs a little
from one recording to the next, does not. From simulations."""
RARITY = 1.2
"""The weight of a switch's surprise against that of a measurement, from simulations."""
IN_ALARM = 5.0
"""The most that the detector's own score counts for. It only names a signal."""
FEWEST_USUAL = 3
"""The fewest rows of context whose median withstands one far value."""
FEWEST_QUIET = 16
"""The fewest rows of context from which a move is measured, with no regard to training."""
SIZE_DEVIATION = 0.6
"""The deviation of the absolute value of a standard Gaussian."""
SPIKE = 4.0
"""The z-score beyond which a single row is weighed by its signal's tail."""
SLOPE_ERROR = 0.5
"""The share by which a slope may be off where its input has left the training range."""
LARGEST_Z = 1e50
_INGREDIENTS = ("levels", "residuals", "residuals", "noise")
"""The key of ``diagnosis.without`` for each series."""


class Departure(NamedTuple):
    """Of the rows of a stretch. All but the last two are [rows, signals]."""

    surprise: Array
    moved: Array
    """The surprise of the level alone."""
    unexplained: Array
    """The surprise of the mechanism's residual alone."""
    residuals: Array
    """Of the mechanism, over ``noise``."""
    noise: Array
    """[signals], in prepared units."""
    stuck: Array
    """[signals], the surprise of the longest spell at one value."""


class Departures:
    """Compares a stretch with the training data and with its context."""

    def __init__(
        self, mechanisms: ScaledMechanisms, baseline: Baseline, without: Collection[str]
    ) -> None:
        self.mechanisms, self.baseline, self.without = mechanisms, baseline, without
        signals = mechanisms.model.signals
        self.constant, self.binary = signals.of_kind("constant"), signals.of_kind("binary")

        # No window is trusted further than it could be on independent Gaussian residuals.
        floor = np.ones(baseline.spreads.shape) / np.sqrt(SPANS)[:, None, None]
        floor[:, RESIDUALS] = floor[:, RESIDUALS].clip(LEAST_OFFSET)
        floor[:, SIZES] *= SIZE_DEVIATION
        floor[:, LEVELS] *= baseline.spreads[0, LEVELS]
        floor[:, LEVELS] = np.maximum(floor[:, LEVELS], LEAST_SCALE * signals.resolution.clip(1))
        self.spreads = np.maximum(baseline.spreads, floor)
        # A switch has no noise: its residuals' size only says how often it flips.
        self.spreads[:, SIZES, self.binary] = np.inf
        self.level_spread = self.spreads[0, LEVELS].copy()
        self.spreads[:, [name in without for name in _INGREDIENTS]] = np.inf

        learnt = np.maximum(baseline.independent, baseline.changes / PER_RESIDUAL)
        known = np.array([baseline.independent, learnt])
        self.freedom = MOST_FREEDOM / (1 + HALF_KNOWN / known * ("drift" not in without))
        """[2, signals], of the level and of the residuals."""
        # Hill's estimate is about half the degrees of freedom of a Student t with a light tail.
        self.spike_freedom = np.inf if "tails" in without else 2 * baseline.tail

    def of(self, trace: Trace, start: int) -> Departure:
        """Each signal's largest z-score over its series and their windows, as a surprise."""
        series = self.mechanisms.series(trace.values, trace.evidence) - self.baseline.centre
        series = np.where(trace.observed[:, None] & ~np.isnan(series), series, 0)
        spreads, ongoing = self.spreads, self.began_before(trace, start)
        usual = np.arange(start) if ongoing else self._quiet(trace, start, FEWEST_USUAL)
        shifted = series[start:] - (_median(series[usual]) if len(usual) else 0)
        # A return to the level of training is no surprise either.
        series = np.where(np.abs(shifted) < np.abs(series[start:]), shifted, series[start:])
        residuals = series[:, OWN] / spreads[0, OWN]
        if "range" not in self.without:
            doubt = np.hypot(1, SLOPE_ERROR * self.mechanisms.extrapolation(trace.values)[start:])
            series[:, RESIDUALS] /= doubt
            series[:, SIZES] /= doubt[:, -1]
        lasting, single = self._z_scores(series, spreads)
        chance = CHANCE + 2 * np.log(max(len(series) / CHANCE_ROWS, 1))

        def surprising(which: list[int], freedom: Array, least: Array | float = 0.0) -> Array:
            held = surprise(np.fmax(lasting[:, which].max(axis=1), least), freedom, chance)
            spiky = np.minimum(freedom, self.spike_freedom)
            return np.maximum(held, surprise(single[:, which].max(axis=1), spiky, chance))

        # A spell k times the longest of n has a probability of about n^-k, or exp(-z^2 / 2).
        stuck = self._stuck(trace, start, usual)
        stuck = np.maximum(stuck, np.sqrt(2 * stuck * np.log(self.baseline.changes)) * (stuck > 1))
        # A slow fault raises its alarm long after it began, on rows that are not here.
        counted = "scores" not in self.without and not ongoing
        scores = np.minimum(trace.signals[start:], IN_ALARM * counted)
        moved = surprising([LEVELS], self.freedom[0], stuck)
        unexplained = surprising([OWN], self.freedom[1])
        others = surprising([RESIDUALS.start, SIZES], self.freedom[1], np.fmax(stuck, scores))
        found = np.max([moved, unexplained, others], axis=0)
        if (switches := self.constant | self.binary).any():
            rarity = self._rarity(series[:, LEVELS], trace.observed[start:]) * switches
            found = np.maximum(found * ~self.constant, rarity)
            moved = np.where(switches, found, moved)
        noise = self.mechanisms.noise * np.minimum(spreads[0, OWN], LARGEST_Z)
        spell = surprise(stuck.max(axis=0), self.freedom[1])
        return Departure(found, moved, unexplained, residuals, noise, spell)

    def moves(self, trace: Trace, start: int) -> Array:
        """[signals], the z-score of each signal's largest move, whatever its parents did."""
        quiet = self._quiet(trace, start, max(FEWEST_QUIET, start / 2))
        z = self._stuck(trace, start, quiet)
        if start >= FEWEST_QUIET and "context" not in self.without:
            steps = trace.values[start:] - _median(trace.values[:start])
            z = np.maximum(z, np.abs(steps) / self.baseline.change)
        if not len(quiet):
            levels = self.mechanisms.series(trace.values, trace.evidence)[start:, LEVELS]
            away = levels - self.baseline.centre[LEVELS]
            z = np.fmax(z, np.abs(away) / self.level_spread)
        largest = (z * trace.observed[start:]).max(axis=0)
        return np.sqrt(_beyond_chance(largest, 2 * np.log(len(z))))

    def began_before(self, trace: Trace, start: int) -> bool:
        """Whether there is a context, and next to all of it was in alarm already."""
        quiet = np.count_nonzero(~trace.alarm[:start])
        enough = start >= FEWEST_USUAL and "context" not in self.without
        return bool(enough and quiet < min(FEWEST_USUAL, start / 2))

    def _z_scores(self, series: Array, spreads: Array) -> tuple[Array, Array]:
        """Each [rows, series, signals]: the largest over the windows, and that of the row alone.

        In a window, a far value counts only as far as a neighbouring row bears it out.
        """
        sizes, lasting = np.abs(series), np.zeros(series.shape)
        padded = np.vstack([lasting[:1], sizes, lasting[:1]])
        limit = np.maximum(np.maximum(padded[:-2], padded[2:]), SPIKE * spreads[0])
        count = 1 if "windows" in self.without else np.searchsorted(SPANS, 4 * len(series), "right")
        for spread, means in zip(
            spreads[:count], window_means(series.clip(-limit, limit)), strict=False
        ):
            np.maximum(lasting, np.abs(means) / spread, out=lasting)
        return lasting, sizes / spreads[0]

    def _quiet(self, trace: Trace, start: int, fewest: float) -> Array:
        """The rows of the context that are out of alarm; none if they are too few."""
        quiet = np.flatnonzero(~trace.alarm[:start])
        return quiet if len(quiet) >= fewest and "context" not in self.without else quiet[:0]

    def _stuck(self, trace: Trace, start: int, quiet: Array) -> Array:
        # It takes a while to notice a stuck sensor, so only the older context is taken as normal.
        stuck = self.baseline.stuck(trace.values, trace.observed, quiet[quiet < start / 2])
        return stuck[start:] * ("stuck" not in self.without)

    def _rarity(self, levels: Array, observed: Array) -> Array:
        """-log of how often a switch was in its state in training, which has no size to go by.

        A state of frequency p lies at z^2 = (1 - p) / p, and one never seen in n rows has
        p = 1 / (n + 1). A state that does not last counts for less.
        """
        odds = np.where(self.constant, (np.abs(levels) > 0.5) * self.baseline.rows, levels**2)
        rarity = np.log1p(np.minimum(odds, self.baseline.rows))
        rare = rarity > 2
        since = np.logical_or.accumulate(rare, axis=0) & observed
        lasting = np.sqrt(rare.sum(axis=0) / np.maximum(since.sum(axis=0), 1))
        return _beyond_chance(np.sqrt(RARITY * lasting * rarity), 3.0)


def surprise(z: Array, freedom: Array | float, chance: float = CHANCE) -> Array:
    """nu / 2 log(1 + z^2 / nu), about -log of the tail of Student's t, once chance is allowed for.

    It is z^2 / 2 for a small z and nu log z for a large one. So a signal whose scale is hardly
    known, with a small nu, needs a far larger z to be as surprising as a well known one.
    """
    return np.asarray(freedom / 2 * np.log1p(_beyond_chance(z, chance) / freedom))


def _beyond_chance(z: Array, chance: float) -> Array:
    """About z^2 - chance and never negative; 0 at 0, and in the order of z throughout."""
    excess = np.minimum(z, LARGEST_Z) ** 2 - chance
    rounded = np.maximum(excess, 0) + np.log1p(np.exp(-np.minimum(np.abs(excess), 50)))
    return np.asarray(np.maximum(rounded - np.logaddexp(0, -chance), 0))


def _median(values: Array) -> Array:
    """Over a few rows, on which sorting is several times quicker than ``np.median``."""
    ranked = np.sort(values, axis=0)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2
