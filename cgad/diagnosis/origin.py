"""Where a disturbance began: each signal's surprise goes to whatever can account for it.

A signal's strength is the surprise that would go if it had behaved: its own, less what a parent
accounts for, plus what it accounts for in others.
"""

from dataclasses import dataclass

import numpy as np

from cgad.core.evidence import Trace
from cgad.core.series import Array
from cgad.diagnosis.departures import MOST_FREEDOM, Departure, Departures, surprise

CLEAR = float(surprise(np.array(10.0), MOST_FREEDOM))
"""The surprise, that of z = 10, which a parent needs to account in full for any child."""
SWITCHED = 3.0
"""The same for a switch, whose move has no size: a state seen in about one row of 200."""
PASSED_ON = 0.9
"""The most of its surprise that a signal can pass to its parents."""
LATE = 0.75
"""The share by which surprise that comes after the worst has happened counts for less."""
STANDING = 0.25
"""What a disturbance counts for that was in alarm before the stretch: enough to lead if nothing new
happens, and too little to hide what does. Both are from faults planted in real rows."""
SOON = 16
"""Within how many rows of a changed setting a disturbance is put down to it; and how many rows
must be seen before the change."""
ONSET = 1.0
"""The surprise at which a disturbance is taken to have begun."""
RUN_UP = 64
"""How many rows before the trouble shows clearly are searched for its beginning."""
ADVANTAGE = 1.0
"""The mean square of z-scores by which a failed sensor must beat any one broken mechanism."""
MAIN_SHARE = 0.9
"""A failed sensor must explain this share of the strongest residual, or it is a side issue."""
NORM = 1.5
"""A signal's blame and what it inherits add up by this norm. Followers repeat one another, as the
quantiles of one latency do, so their plain sum would favour whatever has many."""
BLOCK = 4096
TINY = 1e-100


@dataclass(frozen=True)
class Origin:
    """Ranks the signals of a stretch."""

    departures: Departures
    drives: Array
    """[signals, signals], True where the row's signal is a parent of the column's."""
    doubtful: Array
    """[signals, signals], True both ways for a pair that is linked in no known direction."""
    confidence: Array
    """[signals, signals], symmetric: how sure it is that a pair is linked at all."""

    def causes(self, trace: Trace, start: int, suspects: Array) -> Array:
        """[signals], the surprise that each answers for in the rows from ``start`` on."""
        causes = self._against_context(trace, start, suspects)
        if self.departures.began_before(trace, start):
            causes += STANDING * self._against_context(trace[start:], 0, suspects)
        return causes

    def _against_context(self, trace: Trace, start: int, suspects: Array) -> Array:
        """The same, of what the rows before ``start`` did not show already."""
        if len(trace) - start > 4 * BLOCK:
            trace, start = self._narrowed(trace, start, suspects)
        departure = self.departures.of(trace, start)
        own = departure.surprise * suspects
        worst = own.max(axis=1)
        # Chance peaks long before the trouble must not pass for its beginning.
        first = max(int((worst >= worst.max() / 2).argmax()) - RUN_UP, 0)
        own, readable = own[first:], trace.observed[start + first :] & suspects
        moved, may_inherit = departure.moved[first:].max(axis=0), np.ones(len(suspects), dtype=bool)
        if self._uses("sensors") and (failed := self._failed_sensor(departure, first, readable)):
            sensor, errors = failed
            own[:, sensor] = np.maximum(own[:, sensor], errors)
            moved[sensor], may_inherit[sensor] = own[:, sensor].max(), False

        reached = np.maximum.accumulate(own, axis=0)
        growth = np.diff(reached, axis=0, prepend=0)
        already = np.r_[0, reached[:-1].max(axis=1)] / max(reached[-1].max(), TINY)
        blame = (1 - LATE * self._uses("order") * already) @ growth
        if not self._uses("inheritance"):
            return blame
        shares = self._accounted(reached, growth, self._directed(moved, reached[-1]) & may_inherit)
        if self._uses("order"):
            self._add_settings(shares, trace, start + first, reached)
        return propagate(blame, shares)

    def _directed(self, moved: Array, reached: Array) -> Array:
        """``drives``, with each doubtful link led from the end whose level moved more.

        An effect has noise of its own, so it is seldom further from normal than its cause.
        Where neither level has moved, the more surprising end leads.
        """
        if not self._uses("direction"):
            return self.drives
        told = np.maximum(moved[:, None], moved) > ONSET
        further, worse = (size[:, None] > size * (1 + 1e-9) for size in (moved, reached))
        return np.where(self.doubtful, np.where(told, further, worse), self.drives)

    def _uses(self, ingredient: str) -> bool:
        return ingredient not in self.departures.without

    def _narrowed(self, trace: Trace, start: int, suspects: Array) -> tuple[Trace, int]:
        """The rows around the first block that is nearly the worst, which bounds the memory."""
        firsts = range(start, len(trace), BLOCK)
        blocks = (self.departures.of(trace[at : at + BLOCK], 0) for at in firsts)
        peaks = np.array([(block.surprise * suspects).max() for block in blocks])
        at = firsts[int((peaks >= 0.9 * peaks.max()).argmax())]
        if at - 2 * BLOCK <= start:
            return trace[: at + 2 * BLOCK], start
        return trace[at - 2 * BLOCK : at + 2 * BLOCK], 0

    def _failed_sensor(
        self, departure: Departure, first: int, readable: Array
    ) -> tuple[int, Array] | None:
        """The signal whose misreading best explains the abnormal rows, and [rows] its surprise."""
        unexplained, residuals = departure.unexplained[first:], departure.residuals[first:]
        weight = unexplained.max(axis=1) ** 2
        weight /= max(weight.sum(), TINY)
        mechanisms = self.departures.mechanisms
        errors, advantage = mechanisms.misreadings(residuals, departure.noise, weight)
        errors = errors * readable
        explained = weight @ errors**2 * (advantage > ADVANTAGE)
        sensor = int(explained.argmax())
        if explained[sensor] <= MAIN_SHARE * (weight @ (residuals * readable) ** 2).max():
            return None
        # Two sensors that predict each other explain the same residuals, but one may be stuck.
        rivals = np.append(sensor, mechanisms.children(sensor))
        if departure.stuck[rivals].max() > CLEAR:
            sensor = int(rivals[departure.stuck[rivals].argmax()])
        # A misreading moves its own level, and that of no other signal.
        moved = departure.moved[first:].max(axis=0)
        linked = self.drives[sensor] | self.drives[:, sensor] | self.doubtful[sensor]
        if moved[linked].max(initial=0) > max(2 * moved[sensor], CLEAR / 2):
            return None
        misled = unexplained[:, mechanisms.children(sensor)].max(axis=1, initial=0)
        misread = surprise(np.abs(errors[:, sensor]), self.departures.freedom[1, sensor])
        return sensor, np.maximum(misled, misread)

    def _accounted(self, reached: Array, growth: Array, drives: Array) -> Array:
        """[parents, children], the share of a child's surprise that the parent had by then."""
        parents, children = np.nonzero(drives)
        constant, binary = self.departures.constant, self.departures.binary
        switch = constant[parents] | (binary[parents] & (constant | binary)[children])
        shares = np.zeros(drives.shape)
        for rows in np.array_split(np.flatnonzero(growth.any(axis=1)), 1 + len(parents) // 1000):
            needed = np.where(switch, SWITCHED, np.maximum(reached[rows][:, children], CLEAR))
            covered = np.minimum(reached[rows][:, parents] / needed, 1)
            shares[parents, children] += (covered * growth[rows][:, children]).sum(axis=0)
        return shares * self.confidence / np.maximum(reached[-1], TINY)

    def _add_settings(self, shares: Array, trace: Trace, first: int, reached: Array) -> None:
        """Let a setting that is seen to change before all else account for what follows soon.

        It never moved in training, so no link from it could be learnt.
        """
        constant, final = self.departures.constant, reached[-1]
        settings = np.flatnonzero(constant & (final > SWITCHED) & ~self.drives.any(axis=0))
        if not len(settings):
            return
        onsets = first + (reached >= np.minimum(final / 2, ONSET)).argmax(axis=0)
        earliest = onsets[~constant & (final > final.max() / 2)].min(initial=len(trace))
        measured = ~(constant | self.departures.binary)
        for setting in settings:
            moved = int((trace.values[:, setting] != 0).argmax())
            if SOON <= moved < earliest:
                follow = measured & (moved < onsets) & (onsets <= moved + SOON)
                lasting = np.mean(trace.values[moved:, setting][:SOON] != 0)
                shares[setting] = np.maximum(shares[setting], lasting * follow)


def propagate(blame: Array, shares: Array) -> Array:
    """What each signal keeps once blame has run up the graph, cycles included.

    ``shares`` is [parents, children]. A child passes on as much as its best parent accounts for,
    and divides that among its parents by the squares of their shares.
    """
    passed = PASSED_ON * shares.max(axis=0)
    flow = passed * shares**2 / np.maximum((shares**2).sum(axis=0), TINY)
    totals = np.linalg.solve(np.eye(len(blame)) - flow**NORM, blame**NORM)
    return np.asarray((1 - passed) * np.maximum(totals, 0) ** (1 / NORM))
