"""The best term of each shape for one signal, given the inputs that it has already."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from cgad.core.series import Array
from cgad.models.linear.search.sample import Column, Input, Sample
from cgad.models.linear.terms import ANGLE, FILTER, NO_VARIABLE, TABLE, Term
from cgad.stats.regression import Regression, Variable
from cgad.stats.scale import robust_scale
from cgad.stats.spline import Spline, spread_knots

TIME_CONSTANTS = (1, 4, 16, 64, 256)
"""In rows; the search for a response starts from the best of these. 1 is a plain delay."""
KNOTS, ROWS_PER_KNOT = 32, 50
"""A curve's knots, at most. Each then costs under 2% of the variance on held-out rows."""
MARGIN = 0.1
"""How far past the training range, as a share of it, a curve or a filter believes its input."""
HUBER = 3.0
"""A table weighs a row less from this many robust deviations off, so one spike leaves no bump."""


class Projection:
    """What is left of the target and of any further input once the present inputs are fitted."""

    def __init__(self, sample: Sample, inputs: list[Column]) -> None:
        self._design, self.rows = sample.design(inputs)
        self._design[0] = 1.0
        self._design *= self.rows
        self._inverse = np.linalg.pinv(self._design @ self._design.T, 1e-8, hermitian=True)
        self.residual = self._remainder(sample.y)
        self._squares = self.residual @ self.residual + 1e-30

    def _remainder(self, values: Array) -> Array:
        return values * self.rows - self._inverse @ (self._design @ values) @ self._design

    def explained(self, values: Array) -> float:
        """The share of the residual's variance that one more input would remove."""
        left = self._remainder(values)
        power = (left @ left + 1e-4 * len(left)) * self._squares
        return round(float((left @ self.residual) ** 2 / power), 7)

    def explained_in_groups(self, groups: Array, slope_of: Array | None = None) -> float:
        """The like share for a mean, or for a slope on ``slope_of``, in each of a few groups."""
        x = self.rows * 1.0
        if slope_of is not None:
            means = np.bincount(groups, slope_of * x) / np.maximum(np.bincount(groups, x), 1)
            x *= slope_of - means[groups]
        parts = np.bincount(groups, x * self.residual) ** 2 / (np.bincount(groups, x * x) + 1)
        return round(float(parts.sum() / self._squares), 7)


def first_order(sample: Sample, source: int, time_constant: float, tolerance: float) -> Term:
    """The filter whose step response reaches 63% after ``time_constant`` rows."""
    values, known = sample.column(source)
    low, high = values.min(initial=0, where=known), values.max(initial=0, where=known)
    margin = MARGIN * (high - low)
    settings = (1 / time_constant, low - margin, high + margin, tolerance)
    return Term(FILTER, (source, 0), settings=settings)


def response(
    sample: Sample,
    left: Projection,
    leads: Iterable[Variable],
    max_delay: int,
    slow: bool,
    delayed: bool,
    least: float,
) -> tuple[Input, float] | None:
    """The source, dead time and time constant that explain most, by a pattern search.

    Also gives the share explained, and gives up far below ``least``.
    The time constant exceeds one row only if ``slow``, and the
    dead time none only if ``delayed``.
    """

    @cache
    def explained(point: tuple[int, float, int]) -> float:
        source, time_constant, lag = point
        inside = 0 <= lag <= max_delay * delayed and 1 <= time_constant <= (
            max_delay if slow else 1
        )
        if not inside:
            return -1.0
        return left.explained(
            sample.smoothed(source, time_constant)[np.maximum(sample.rows - lag, 0)]
        )

    starts = [(source, float(each), lag) for source, lag in leads for each in TIME_CONSTANTS]
    if explained(best := max(starts, key=explained, default=(0, 0.0, 0))) < least / 2:
        return None
    for factor, rows in ((2, 16), (2**0.5, 4), (2**0.25, 2), (2**0.0625, 1)):
        while True:
            source, now, lag = best
            moves = [(now * factor, lag), (max(now / factor, 1), lag)]
            # A longer dead time and a shorter time constant look much alike.
            moves += [(now - k * step, lag + step) for step in (rows, -rows) for k in (0, 1)]
            trial = max(((source, round(t, 4), at) for t, at in moves), key=explained)
            if explained(trial) <= explained(best) + 1e-4:
                break
            best = trial
    source, time_constant, lag = best
    if time_constant < 1.5:
        return (source, lag), explained((source, 1.0, lag))
    # The unknown start, a few deviations of the filter, must have faded below the noise.
    share = explained(best)
    noise = left.residual.std() * np.sqrt(1 - share) / max(sample.y.std(), 1e-9)
    term = first_order(sample, source, time_constant, float(np.clip(noise / 4, 0.002, 0.1)))
    return term._replace(source=(source, lag)), share


def table(
    sample: Sample,
    inputs: list[Variable],
    driver: Variable,
    multiplier: Variable = NO_VARIABLE,
    bins: int = 0,
) -> Term | None:
    """f(driver), or f(driver) times ``multiplier``, beside the other inputs.

    The coefficients b come from what the smoother S leaves of the target and the inputs, and
    then f = S(y - X b): Speckman's estimate of a partly linear model. With ``bins`` the driver is
    a column of the clock.
    """
    x = sample[driver]
    factor = Column(np.ones(len(x.values)), x.known) if multiplier[0] < 0 else sample[multiplier]
    design, rows = sample.design([sample[each] for each in inputs])
    rows &= x.known & factor.known
    design, at = design[:, rows], x.values[rows]
    count = int(np.clip(len(at) // ROWS_PER_KNOT, 4, KNOTS))
    if len(knots := np.arange(float(bins)) if bins else spread_knots(at, count)) < 2 or not len(at):
        return None
    spline = Spline(at, knots, sample.folds[rows], factor.values[rows])
    design -= design.mean(axis=1, keepdims=True)
    noise = sample.table.noise[sample.target]
    partial = Regression.fit(design, noise**2).residuals(design)
    fits, penalty = spline.best_fit(partial)
    if inputs:
        left = np.array([each - spline.fitted(spline.fit(each, penalty)) for each in design])
        partial = design[0] - Regression.fit(left, noise**2).coefficients @ design[1:]
        fits = spline.fit(partial, penalty)
    for _ in range(2):
        errors = partial - spline.fitted(fits)
        limit = HUBER * max(robust_scale(errors)[1], noise)
        spline.reweight(limit / np.maximum(np.abs(errors), limit))
        fits = spline.fit(partial, penalty)
    fits = spline.best_fit(partial)[0]
    if bins:
        return Term(TABLE, driver, knots=knots, values=np.where(spline.supported, fits, np.nan))
    # The straight part stays with the plain input, which still serves outside the knots.
    if multiplier != NO_VARIABLE:
        fits -= np.interp(at, knots, fits[0]).mean()
    elif driver in inputs:
        fits -= np.polyval(np.polyfit(at, spline.fitted(fits), 1), knots)
    margin = MARGIN * np.ptp(knots)
    slopes = [(fits[:, [a]] - fits[:, [b]]) / abs(knots[a] - knots[b]) for a, b in _ends(knots)]
    values = np.hstack([fits[:, :1] + margin * slopes[0], fits, fits[:, -1:] + margin * slopes[1]])
    knots = np.r_[knots[0] - margin, knots, knots[-1] + margin]
    return Term(TABLE, driver, multiplier, knots=knots, values=values)


def _ends(knots: Array) -> list[tuple[int, int]]:
    """Each end knot, and the one an eighth of the way in that gives the slope there."""
    inner = max(len(knots) // 8, 1)
    return [(0, inner), (-1, -1 - inner)]


def on_the_circle(sample: Sample, angle: Variable, turn: float) -> Term:
    """Another angle, or the target's own past, without the jumps between it and the target."""
    values, known = sample[angle]
    usual = np.angle(np.exp(2j * np.pi * (sample.y - values)[known] / turn).sum()) / (2 * np.pi)
    return Term(ANGLE, angle, (sample.target, 0), (turn, usual * turn, 0.0, 0.0))
