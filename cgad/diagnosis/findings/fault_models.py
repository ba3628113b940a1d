"""Which kind of fault a residual shows: the generalised likelihood ratio test over fault models.

Normal residuals are a first-order autoregression, r[t] = phi r[t-1] + noise[t] e[t] with e standard
Gaussian. A fault acts on a window [first, end) of unknown place. It adds a shape of unknown size
and may widen the noise there, or drown it in white noise. Every model is fitted in every window by
least squares, and the one with the lowest cost, -2 log likelihood + log(rows) per parameter (BIC),
names the fault.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from cgad.core.series import Array

Kind = Literal["offset", "drift", "spike", "noise", "stuck", "missing", "link"]

SPIKE_ROWS = 3
"""An offset of at most this many rows is a spike. Other kinds need more rows than twice this."""
CUTS = 16
"""A window's edges are sought at this many even steps and at this many of the largest jumps, and
then again round the best. That bounds the work, whatever the number of rows."""
SHAPE_PRICE = -np.log(1 - 1 / 3)
"""Per row. A shape must remove a third of the variance to be preferred to mere noise, and so must a
changed slope to an offset. No model is exact, so on many rows every shape is significant."""

FLAT_SPREAD, FLAT_SHARE = 2.0, 0.25
"""A residual is flat if its deviation is under this many normal ones, and under this share of its
mean. From faults planted in real rows."""


class Residual(NamedTuple):
    """One signal's readings in time order, gaps left out. Arrays are [rows] unless they say so."""

    values: Array
    """Observed less expected."""
    noise: Array
    """The deviation of what the row before leaves unexplained, in the unit of ``values``."""
    memory: float
    """phi, the correlation of neighbouring normal residuals."""
    inputs: Array
    """[inputs, rows], the series whose slopes may have changed."""
    repeats: Array
    """Whether a reading equals the one before."""
    repeat_chance: float
    """How often a normal reading does."""
    start: int
    """The rows before are context: a fault may begin in them, but does not end in them."""


class Fault(NamedTuple):
    """A fault model that was fitted to the rows from ``first`` to before ``end``."""

    cost: float
    kind: Kind | None
    """None if no fault is worth its parameters."""
    first: int
    end: int
    size: float = 0.0
    """Of an offset; of a drift in its last row; of noise as a multiple of the normal."""
    input: int = -1
    """Which input's slope changed."""


def innovations(residual: Residual) -> Array:
    """e[t] = (r[t] - phi r[t-1]) / noise[t]. The first row has the stationary variance."""
    values, memory = residual.values, residual.memory
    steps = np.append(values[0] * np.sqrt(1 - memory**2), values[1:] - memory * values[:-1])
    return np.asarray(steps / residual.noise)


def fit_faults(residual: Residual) -> list[Fault]:
    """The best fit of each fault model, lowest cost first. One of them is that of no fault."""
    e = innovations(residual)
    rows = len(e)
    step = -(-rows // (2 * CUTS))
    jumps = np.argsort(-np.abs(e))[:CUTS]
    cuts = np.r_[np.arange(0, rows, step), jumps, jumps + 1, residual.start, rows]
    faults = list(_search(residual, e, cuts, cuts))
    if step > 1 and faults:
        best, near = min(faults, key=_cost), np.linspace(-step, step, 2 * CUTS).round().astype(int)
        faults += _search(residual, e, best.first + near, best.end + near)
    return sorted([Fault(float(e @ e), None, 0, 0), *faults, *_stuck(residual, e)], key=_cost)


def spells(mask: Array) -> Array:
    """[spells, 2], the first row of each stretch of True and the row after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def longest_spell(mask: Array, start: int) -> tuple[int, int]:
    """The longest stretch [first, end) of True that reaches row ``start`` or later; else (0, 0)."""
    edges = spells(mask)
    edges = edges[edges[:, 1] > start]
    return tuple(edges[np.diff(edges).argmax()].tolist()) if len(edges) else (0, 0)


def _cost(fault: Fault) -> float:
    return fault.cost


def _search(residual: Residual, e: Array, firsts: Array, ends: Array) -> Iterator[Fault]:
    """The best fit of each model in the windows between these edges."""
    rows = len(e)
    firsts, ends = np.unique(firsts.clip(0, rows - 1)), np.unique(ends.clip(1, rows))
    at, to = np.nonzero((firsts[:, None] < ends) & (ends > residual.start))
    if len(at):
        yield from _Windows(residual, e, firsts[at], ends[to], white=False).faults()
        yield from _Windows(residual, e, firsts[at], ends[to], white=True).faults()


def _penalty(e: Array) -> float:
    """BIC's price of a parameter, and never under AIC's."""
    return max(float(np.log(len(e))), 2.0)


def _noise_cost(squares: Array, count: Array, penalty: Array | float) -> Array:
    """With the normal variance, or with a larger one at the price of a parameter."""
    squares, count = np.maximum(squares, 0), np.maximum(count, 1)
    return np.minimum(squares, count * (1 + np.log(np.maximum(squares / count, 1))) + penalty)


def _outside(e: Array, first: Array, end: Array) -> Array:
    """The cost of the rows that a window leaves alone, with the price of its two edges.

    An edge costs two parameters, since it is the best of many places. The rows may be noisier
    than normal too, so that a lesser fault does not stretch the window; but only if the window
    holds the greater part of the trouble.
    """
    squares = np.append(e, 0) ** 2
    before = np.append(0, np.cumsum(squares[:-1]))
    after = np.append(np.cumsum(squares[:0:-1])[::-1], 0)
    left, count = before[first] + after[end], first + np.maximum(len(e) - end - 1, 0)
    lesser = 2 * left < squares.sum()
    return np.where(lesser, _noise_cost(left, count, _penalty(e)), left) + 4 * _penalty(e)


def _stuck(residual: Residual, e: Array) -> Iterator[Fault]:
    """A stuck sensor repeats itself for certain, and may jump as it sticks and as it recovers."""
    first, end = longest_spell(residual.repeats, residual.start)
    if end - first >= SPIKE_ROWS:
        certainty = 2 * (end - first) * np.log(residual.repeat_chance) + 2 * _penalty(e)
        # No likelier than a perfect offset unless repeats are rare: a coarse signal often rests.
        if certainty < -2 * _penalty(e):
            cost = _outside(e, np.array(first - 1), np.array(end)) + certainty
            yield Fault(float(cost), "stuck", first - 1, end)


class _Shape(NamedTuple):
    """What a shape g adds to e in a window's first row, its later rows, and the row after it."""

    entry: Array
    inside: Array
    exit: Array


class _Windows:
    """Least squares in many windows [first, end) at once, from running sums along the rows.

    If ``white``, the fault drowns the residual's memory, as a failing sensor does.
    """

    def __init__(self, residual: Residual, e: Array, first: Array, end: Array, white: bool) -> None:
        self.first, self.end, self.white = first, end, white
        self.length, self.penalty = end - first, _penalty(e)
        self.outside = _outside(e, first, end)
        self.z = residual.values / residual.noise * np.sqrt(1 - residual.memory**2)
        if white:
            # The next row has nothing to follow on from, and so has the stationary variance.
            e, share = residual.values / residual.noise, 1 - residual.memory**2
            self.outside += np.append(share * e**2 - np.log(share), 0)[end] + self.penalty
            self.count, self.e = self.length, _Shape(e, e, np.zeros(len(e)))
            self.residual = residual._replace(memory=0.0)
        else:
            self.count, self.e = self.length + (end < len(e)), _Shape(e, e, np.append(e[1:], 0))
            self.residual = residual
        self.squares = self._inner(self.e, self.e)

    def faults(self) -> Iterator[Fault]:
        residual, ones = self.residual, np.ones(len(self.e.inside))
        short, long = self.length <= SPIKE_ROWS, self.length > 2 * SPIKE_ROWS
        level = self._in_reading(ones)
        size, left = self._regress(level)
        yield from self._best("spike", self._cost(left, 1), short, size)
        yield from self._best("offset", self._cost(left, 1), ~short, size)

        # The ramp t - first + 1 is a sum of two shapes that do not depend on the window.
        clock, zero = self._in_reading(np.arange(len(ones), dtype=float)), self.first - 1
        own, cross = self._inner(level, level), self._inner(clock, level)
        norm = np.maximum(self._inner(clock, clock) - 2 * zero * cross + zero**2 * own, 1e-300)
        slope = (self._inner(clock, self.e) - zero * self._inner(level, self.e)) / norm
        left = self.squares - slope**2 * norm
        yield from self._best("drift", self._cost(left, 1), long, slope * self.length)

        variance = np.maximum(self.squares / self.count, 1e-300)
        yield from self._best("noise", self._cost(self.squares, 0), long, np.sqrt(variance))
        varies = long & ~self._flat()
        yield from self._links(level, self._in_reading(residual.inputs), varies)
        if self.white:
            return
        yield from self._quieter(variance, long)

        # A push on the process builds up as 1 - phi^t. It is an offset once it has settled.
        push, left = self._regress(self._in_process(ones))
        settled = long & (self.length * (1 - residual.memory) > 3)
        yield from self._best("offset", self._cost(left, 1), settled, push / (1 - residual.memory))
        yield from self._links(self._in_process(ones), self._in_process(residual.inputs), varies)

    def _flat(self) -> Array:
        """[windows], where the residual is far out, and varies no more than a normal one may.

        That is an offset, however well a changed slope fits what varies: on real rows, whose
        slopes are never exact, one often does.
        """
        sums = np.cumsum(np.pad([self.z, self.z**2], ((0, 0), (1, 0))), axis=1)
        mean, square = (sums[:, self.end] - sums[:, self.first]) / self.length
        variance = square - mean**2
        return np.asarray((variance < FLAT_SPREAD**2) & (FLAT_SHARE**2 * mean**2 > variance))

    def _in_reading(self, g: Array) -> _Shape:
        """g is added to the readings, so phi g[t-1] is taken off again in the next row."""
        noise, memory = self.residual.noise, self.residual.memory
        entry = g / noise
        entry[..., 0] *= np.sqrt(1 - memory**2)
        exit = np.zeros(g.shape)
        exit[..., :-1] = -memory * g[..., :-1] / noise[1:]
        return _Shape(entry, entry + np.roll(exit, 1, axis=-1), exit)

    def _in_process(self, g: Array) -> _Shape:
        """g is added to the mechanism, whose memory carries it on."""
        return _Shape(g / self.residual.noise, g / self.residual.noise, np.zeros(g.shape))

    def _inner(self, u: _Shape, v: _Shape) -> Array:
        """[..., windows], the inner product of two shapes."""
        first, last = self.first, self.end - 1
        sums = np.cumsum(u.inside * v.inside, axis=-1)
        return np.asarray(
            (u.entry * v.entry - sums)[..., first] + (u.exit * v.exit + sums)[..., last]
        )

    def _regress(self, shape: _Shape) -> tuple[Array, Array]:
        """[windows], the shape's size and the sum of squares that it leaves."""
        product = self._inner(shape, self.e)
        size = product / np.maximum(self._inner(shape, shape), 1e-300)
        return size, self.squares - size * product

    def _cost(self, left: Array, parameters: int) -> Array:
        price = SHAPE_PRICE * self.count * bool(parameters)
        inside = _noise_cost(left, self.count, self.penalty + price)
        return np.asarray(self.outside + inside + parameters * self.penalty)

    def _quieter(self, variance: Array, allowed: Array) -> Iterator[Fault]:
        """Less noise, than both training and the context had: normal noise comes in bursts."""
        context = self.e.inside[: self.residual.start // 2]
        usual = min(np.mean(context**2), 1) if len(context) > 2 * SPIKE_ROWS else 1.0
        # Below the resolution, falling noise is no likelier than a stuck sensor.
        ratio = np.clip(variance / max(usual, 1e-300), self.residual.repeat_chance**2, 1)
        gain = self.count * (ratio - 1 - np.log(ratio))
        cost = self.outside + self.squares - gain + self.penalty
        yield from self._best("noise", cost, allowed & (ratio < 1), np.sqrt(ratio))

    def _links(self, level: _Shape, inputs: _Shape, allowed: Array) -> Iterator[Fault]:
        """An offset and a change of slope, for each input in turn."""
        if not len(inputs.inside):
            return
        size, left = self._regress(level)
        cross, whole = self._inner(inputs, level), self._inner(inputs, inputs)
        norm = whole - cross**2 / np.maximum(self._inner(level, level), 1e-300)
        moves = norm > 1e-9 * whole + 1e-300
        gain = (self._inner(inputs, self.e) - size * cross) ** 2 / np.where(moves, norm, np.inf)
        cost = self._cost(left - gain.max(axis=0), 2) + SHAPE_PRICE * self.count
        yield from self._best("link", cost, allowed, size, gain.argmax(axis=0))

    def _best(
        self, kind: Kind, cost: Array, allowed: Array, size: Array, inputs: Array | None = None
    ) -> Iterator[Fault]:
        if allowed.any():
            at = np.where(allowed, cost, np.inf).argmin()
            window = int(self.first[at]), int(self.end[at])
            changed = -1 if inputs is None else int(inputs[at])
            yield Fault(float(cost[at]), kind, *window, float(size[at]), changed)
