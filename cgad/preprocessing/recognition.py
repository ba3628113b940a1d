"""What a signal is, from its training values: a counter, a trend, an angle, or heavy-tailed.

A wrong recognition blinds the detector, and a missed one only leaves it as it was. So every test
here asks for much evidence. Only those for a counter and a logarithm look at where zero lies.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cgad.core.series import Array
from cgad.errors import DataError
from cgad.preprocessing.transforms import Transform, Transforms

MIN_RISES = 12
"""A setpoint that steps at random rises so many times in a row once in 4,000."""

MIN_READINGS = 100
"""Fewer have no 1% quantile, and no parts to compare."""

TREND_T = 10.0
"""Student's t of the slopes of eight parts, which a random walk reaches twice in 100,000."""

TREND_RISE = 20.0
"""The rise over training, in deviations of the scatter. A random walk's is about 3."""

SKEW = 4.0
"""The upper tail's length over the lower's, at 1%: that of a log-normal with sigma 0.6."""

LOG_FLOOR = 10.0
"""A reading of zero or less is put so many deviations below the mean of the logarithms."""

_DIGITS = 1e-5
"""The precision of a rate: a total may be 1e10 times its rise before float64 shows."""

_AT_JOIN = 8
"""Readings within a step of each end of an angle's range. Fewer may be the tips of spikes."""

_TURNS = (360.0, 2 * np.pi)


@dataclass(frozen=True)
class Column:
    """The training values of one signal."""

    name: str
    values: Array
    """[rows], NaN in a gap."""
    bounds: Array
    """[runs + 1], the first row of each run and then the number of rows."""
    times: Array | None
    step: float
    """The usual sampling interval in microseconds, 0 if there is none."""

    @cached_property
    def rows(self) -> Array:
        """[readings], the rows that have one."""
        return np.flatnonzero(np.isfinite(self.values))

    @cached_property
    def readings(self) -> Array:
        return np.asarray(self.values[self.rows])

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The rows of each two successive readings of one run."""
        same = np.diff(np.searchsorted(self.bounds, self.rows, side="right")) == 0
        return self.rows[:-1][same], self.rows[1:][same]

    @cached_property
    def changes(self) -> Array:
        """The difference within each of the ``pairs``."""
        return np.asarray(self.values[self.pairs[1]] - self.values[self.pairs[0]])

    def transformed(self, transform: Transform) -> Array:
        """[rows], each run transformed from its start."""
        values, transforms = self.values[:, None].copy(), Transforms([transform], self.step)
        for start, end in pairwise(self.bounds if transform != Transform() else ()):
            transforms.apply(
                values[start:end], None if self.times is None else self.times[start:end], {}
            )
        return values[:, 0]


def recognise(column: Column) -> str:
    """The kind of a numeric signal."""
    tests = {"counter": _is_counter, "angle": _is_angle, "trend": _is_trend, "log": _is_log_normal}
    if not column.changes.any():
        return "plain"
    return next((kind for kind, test in tests.items() if test(column)), "plain")


def fit_transform(column: Column, kind: str) -> Transform:
    """The constants of a kind, be it recognised or given."""
    if kind in ("counter", "trend"):
        return _fit_rate(column, kind)
    if not len(column.readings) or kind not in ("angle", "log"):
        return Transform()
    if kind == "angle":
        turn = _full_turn(column)
        mean = np.angle(np.exp(2j * np.pi * column.readings / turn).mean()) * turn / (2 * np.pi)
        start = column.readings.min()
        return Transform(kind, turn=turn, low=float(start + (mean - start) % turn - turn / 2))
    if column.readings.min() <= 0:
        raise DataError(
            f"data.kinds takes the logarithm of {column.name!r}, which has readings of zero or "
            "less in training. Choose another kind, or leave those rows out."
        )
    logs = np.log(column.readings)
    floor = min(logs.mean() - LOG_FLOOR * logs.std(), logs.min() - 1)
    return Transform(kind, low=max(float(np.exp(floor)), float(np.finfo(float).tiny)))


def _is_counter(column: Column) -> bool:
    """Never negative, it rises in each third of training and falls only to restart, seldom."""
    rises, falls = column.changes > 0, column.changes < 0
    if rises.sum() < max(MIN_RISES, 10 * falls.sum()) or column.readings.min() < 0:
        return False
    before, after = (column.values[rows[falls]] for rows in column.pairs)
    restarts = after <= np.maximum(before / 2, _restart_limit(column))
    return bool(restarts.all()) and all(part.any() for part in np.array_split(rises, 3))


def _restart_limit(column: Column) -> float:
    """What a counter may have reached one interval after a restart: twice a large rise."""
    rises = column.changes[column.changes > 0]
    return 2 * float(np.quantile(rises, 0.99, method="lower")) if len(rises) else 0.0


def _is_trend(column: Column) -> bool:
    """The medians of nine parts lie on a line, whose rise dwarfs the scatter around it."""
    if len(column.rows) < MIN_READINGS:
        return False
    x, t = column.readings, column.rows.astype(float)
    if column.times is not None and (np.diff(column.times) >= 0).all():
        t = (column.times[column.rows] - column.times[0]).astype(float)
    levels, moments = (np.array([np.median(p) for p in np.array_split(v, 9)]) for v in (x, t))
    if not (rise := levels[-1] - levels[0]) or not np.diff(moments).all():
        return False
    slope = rise / (moments[-1] - moments[0])
    slopes = np.diff(levels) / np.diff(moments) / slope
    if slopes.mean() * np.sqrt(len(slopes)) < TREND_T * slopes.std(ddof=1):
        return False
    # A rate that drifts by itself, as along a smooth or interpolated curve, is no steady slope.
    changes = column.changes - column.changes.mean()
    if changes[1:] @ changes[:-1] > changes @ changes / 2:
        return False
    low, high = np.quantile(x - slope * t, [0.16, 0.84])
    return bool(abs(rise) > TREND_RISE * (high - low) / 2)


def _fit_rate(column: Column, kind: str) -> Transform:
    sizes = np.abs(column.changes[column.changes != 0])
    usual = float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 1.0
    exact = Transform(kind, quantum=_DIGITS * usual, restart=_restart_limit(column))
    if column.times is None:
        return exact

    def roughness(transform: Transform) -> float:
        rate = column.transformed(transform)
        return float(np.abs(np.diff(rate[np.isfinite(rate)])).sum())

    whole = exact._replace(whole_steps=True)
    return whole if roughness(whole) < 0.99 * roughness(exact) else exact


def _span(readings: Array) -> tuple[float, float]:
    """The range of the readings, and the distance between neighbouring values at its ends."""
    distinct = np.unique(readings)
    apart = np.diff(distinct)
    return float(np.ptp(distinct)), float(np.median(np.r_[apart[:5], apart[-5:]]))


def _is_angle(column: Column) -> bool:
    """It leaves at either end of its range and enters at the other, as if the two were one.

    A switch jumps from end to end too. But its steps across the join are unlike its others, or
    its values pile up at the ends, or it crosses the join less often than the levels beside it.
    An angle passes the join like any other place.
    """
    span = np.ptp(column.readings)
    wraps = np.abs(column.changes) > span / 2
    if min((column.changes[wraps] > 0).sum(), (column.changes[wraps] < 0).sum()) < 2:
        return False
    spacing = _span(column.readings)[1]
    steps = np.where(wraps, span + spacing - np.abs(column.changes), np.abs(column.changes))
    across = np.median(steps[wraps])
    # Independent uniform values are a quarter turn apart. Long steps are the likelier to cross,
    # by a factor of 1.5 if they are Gaussian.
    if (
        spacing > span / 15
        or steps.mean() > span / 8
        or across > max(2.5 * steps.mean(), 2 * spacing)
    ):
        return False
    inward = column.readings - column.readings.min()
    width = min(max(across, 8 * spacing), span / 4)
    bands = [side[side < width] for side in (inward, span - inward)]
    shares = [(band < width / 4).mean() for band in bands]
    if min(map(len, bands)) < _AT_JOIN or np.mean(shares) < 1 / 12 or max(shares) > 1 / 2:
        return False
    two_levels = np.quantile(np.minimum(inward, span - inward), 0.9) < span / 50
    if two_levels and not np.isclose(span, _TURNS, rtol=1e-2).any():
        return False
    ends = np.array([column.values[rows] - column.readings.min() for rows in column.pairs])
    near = max(steps.mean() / 2, spacing / 2)
    # A step the short way round crosses a level if it changes sides or wraps, but not both.
    beside = [((side[0] < near) ^ (side[1] < near) ^ wraps).sum() for side in (ends, span - ends)]
    return bool(np.sqrt(np.prod(beside)) < 1.2 * wraps.sum() + 2 * np.sqrt(wraps.sum()))


def _full_turn(column: Column) -> float:
    """The range of an angle that wraps, or the usual turn that it comes close to or fits in."""
    if not np.ptp(column.readings):
        return _TURNS[0]
    span, spacing = _span(column.readings)
    fitting = [turn for turn in _TURNS if span <= turn * (1 + 1e-3)]
    wraps = (np.abs(column.changes) > span / 2).any() and _is_angle(column)
    if fitting and (not wraps or span + spacing > 0.97 * min(fitting)):
        return float(min(fitting))
    return span + max(spacing, 1e-9 * span)


def _is_log_normal(column: Column) -> bool:
    """Positive and strongly skewed, with logarithms symmetric at the 1%, 10% and 25% quantiles."""
    if len(column.rows) < 2 * MIN_READINGS or column.readings.min() <= 0:
        return False
    levels = np.quantile(column.readings, [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
    if not np.diff(levels).all() or levels[-1] - levels[3] < SKEW * (levels[3] - levels[0]):
        return False
    tails = np.abs(np.log(levels / levels[3]))
    return bool(np.abs(np.log(tails[4:] / tails[2::-1])).max() < np.log(1.5))


def reading_interval(column: Column) -> int:
    """The usual number of rows from one reading to the next."""
    apart = column.pairs[1] - column.pairs[0]
    return int(np.quantile(apart, 0.5, method="lower")) if len(apart) else 1


def hold_interval(column: Column, given: bool = False) -> int:
    """The rows for which each reading is repeated, if new ones come regularly; else 0.

    Four in five changes must come on time, to a row or a tenth, and there must be many values,
    unlike those of a program that steps through its stages. ``given`` waives both.
    """
    changed = column.pairs[1][column.changes != 0]
    apart = np.diff(changed)[np.diff(np.searchsorted(column.bounds, changed, side="right")) == 0]
    if not len(apart) or (usual := int(np.quantile(apart, 0.5, method="lower"))) < 2:
        return 0
    if usual <= reading_interval(column):
        return 0
    jitter = 0 if usual < 5 else max(1, usual // 10)
    regular = len(apart) >= 20 and (np.abs(apart - usual) <= jitter).mean() >= 0.8
    return usual if given or (regular and len(np.unique(column.values[changed])) >= 10) else 0
