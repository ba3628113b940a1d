"""Where a disturbance began: blame runs up the graph to the signals that were disturbed first."""

from dataclasses import dataclass

import numpy as np

from cgad.config.diagnosis import OriginConfig
from cgad.core.evidence import Trace
from cgad.core.series import Array
from cgad.diagnosis.levels import HORIZON, SPANS, Levels, window_means
from cgad.diagnosis.mechanisms import Mechanisms
from cgad.stats.scale import MAD_TO_SIGMA

NOTABLE = 3.0
"""The z-score from which a signal counts as disturbed."""
CLEAR = 10.0
"""The z-score that a parent needs to answer in full for even a small disturbance of its child."""
PASSED_ON = 0.9
"""The most of its blame that a signal can pass to its parents."""
LATE = 0.5
"""The share of its blame that is forgiven to what comes after the worst has happened."""
RUN_UP = 64
"""How many rows before the trouble shows clearly are searched for its beginning."""
ADVANTAGE = 1.0
"""The mean square of z-scores by which a failed sensor must beat any one broken mechanism."""
MAIN_SHARE = 0.9
"""A failed sensor must explain this share of the strongest residual, or it is a side issue."""
FEWEST_QUIET = 16
"""The fewest rows of context that can tell what was usual just before."""
BLOCK = 4096
TINY = 1e-100
LARGEST_Z = 1e50


@dataclass(frozen=True)
class Origin:
    """Ranks signals by comparing a stretch with the training data and with its context."""

    config: OriginConfig
    mechanisms: Mechanisms
    levels: Levels
    drives: Array
    """[signals, signals], True where the row's signal is a parent of the column's."""

    def causes(self, trace: Trace, start: int, suspects: Array) -> Array:
        """[signals], the blame that each keeps for the rows from ``start`` on."""
        if len(trace) - start > 4 * BLOCK:
            trace, start = self._narrowed(trace, start, suspects)
        z, unexplained, residuals, noise = self._departures(trace, start)
        z *= suspects
        worst = _disturbance(z.max(axis=1))
        # Chance peaks long before the trouble must not pass for its beginning.
        rows = slice(max(int((worst >= worst.max() / 2).argmax()) - RUN_UP, 0), None)
        z, unexplained, residuals = z[rows], unexplained[rows], residuals[rows]

        drives = self.drives
        readable = trace.observed[start:][rows] & suspects
        if failed := self._failed_sensor(residuals / noise, noise, unexplained, readable):
            sensor, errors = failed
            misled = (unexplained * drives[sensor]).max(axis=1)
            z[:, sensor] = np.max([z[:, sensor], np.abs(errors), misled], axis=0)
            drives = drives & (np.arange(len(drives)) != sensor)

        reached = np.maximum.accumulate(_disturbance(z), axis=0)
        growth = np.diff(reached, axis=0, prepend=0)
        already = np.r_[0, reached[:-1].max(axis=1)] / max(reached[-1].max(), TINY)
        blame = (1 - LATE * self._uses("order") * already) @ growth
        if not self._uses("inheritance"):
            return blame
        return _propagate(blame, _inherited(reached, growth, drives))

    def moves(self, trace: Trace, start: int) -> Array:
        """[signals], the z-score of each signal's largest move, whatever its parents did."""
        values, observed = trace.values[start:], trace.observed[start:]
        quiet = self._quiet(trace, start)
        z = self._stuck(trace, start, quiet)
        if start >= FEWEST_QUIET and self._uses("context"):
            steps = values - _median(trace.values[:start])
            z = np.maximum(z, np.abs(steps) / self.levels.change)
        if not len(quiet):
            z = np.maximum(z, np.abs(values - self.levels.centre) / self.levels.spreads[0, 0])
        # The largest of many rows is large by chance. Allow for that, and keep the order.
        chance = 2 * np.log(len(values))
        excess = np.logaddexp(0, (z * observed).max(axis=0) ** 2 - chance)
        return np.sqrt(np.maximum(excess - np.logaddexp(0, -chance), 0))

    def _uses(self, ingredient: str) -> bool:
        return ingredient not in self.config.without

    def _narrowed(self, trace: Trace, start: int, suspects: Array) -> tuple[Trace, int]:
        """The rows around the first block that is nearly the worst, which bounds the memory."""
        firsts = range(start, len(trace), BLOCK)
        peaks = [(self._departures(trace[at : at + BLOCK], 0)[0] * suspects).max() for at in firsts]
        sizes = _disturbance(np.array(peaks))
        at = firsts[int((sizes >= 0.9 * sizes.max()).argmax())]
        if at - 2 * BLOCK <= start:
            return trace[: at + 2 * BLOCK], start
        return trace[at - 2 * BLOCK : at + 2 * BLOCK], 0

    def _quiet(self, trace: Trace, start: int) -> Array:
        """The rows of the context that were normal; none if the trouble had already begun."""
        quiet = np.flatnonzero(~trace.alarm[:start])
        enough = len(quiet) >= max(FEWEST_QUIET, start / 2)
        return quiet if enough and self._uses("context") else quiet[:0]

    def _stuck(self, trace: Trace, start: int, quiet: Array) -> Array:
        # It takes a while to notice a stuck sensor, so only the older context is taken as normal.
        stuck = self.levels.stuck(trace.values, trace.observed, quiet[quiet < start / 2])
        return stuck[start:] * self._uses("stuck")

    def _departures(self, trace: Trace, start: int) -> tuple[Array, Array, Array, Array]:
        """Each signal's highest z-score, that of its residual, the residual and its spread.

        The first three are [rows, signals]. What the context showed already is discounted.
        """
        values, observed = trace.values - self.levels.centre, trace.observed
        residuals, _ = self.mechanisms.residuals(trace)
        views = np.stack([values * observed, residuals, np.zeros(values.shape)], axis=1)
        spans = SPANS if self._uses("windows") else SPANS[:1]
        # A switch misses by a whole step whenever it flips, which is no departure.
        signals = self.mechanisms.model.signals
        flip = signals.resolution * signals.of_kind("binary") / 2
        noise = np.maximum(self.mechanisms.noise / np.sqrt(SPANS)[:, None], flip)
        spreads = np.insert(self.levels.spreads, 1, noise, axis=1)[: len(spans)]
        if len(quiet := self._quiet(trace, start)):
            shifted = views - _median(views[quiet])
            views = np.where(np.abs(shifted) < np.abs(views), shifted, views)
            near = slice(start + 2 * HORIZON)  # Later, a signal may have wandered off by itself.
            views[near, 2] = shifted[near, 0] * observed[near]
            recent = [np.abs(window_means(views[quiet], span)) for span in spans]
            spreads = np.maximum(spreads, MAD_TO_SIGMA * _median(np.stack(recent, axis=1)))
        views = views[start:]
        z = np.zeros(views.shape)
        for span, spread in zip(spans, spreads, strict=True):
            np.maximum(z, np.abs(window_means(views, span)) / spread, out=z)
        z *= np.array([[self._uses(view)] for view in ("levels", "residuals", "steps")])
        highest = np.maximum(z.max(axis=1), self._stuck(trace, start, quiet))
        if self._uses("scores"):  # What raised the alarm counts, however slow or nonlinear it is.
            highest = np.fmax(highest, trace.signals[start:])
        return highest, z[:, 1], views[:, 1] * self._uses("residuals"), spreads[0, 1]

    def _failed_sensor(
        self, residuals: Array, noise: Array, unexplained: Array, readable: Array
    ) -> tuple[int, Array] | None:
        """The signal whose misreading best explains the abnormal rows, and its error's z-scores."""
        if not self._uses("sensors"):
            return None
        weight = _disturbance(unexplained.max(axis=1)) ** 2
        weight /= max(weight.sum(), TINY)
        errors, advantage = self.mechanisms.misreadings(residuals, noise, weight)
        errors = errors * readable
        explained = weight @ errors**2 * (advantage > ADVANTAGE)
        sensor = int(explained.argmax())
        strongest = (weight @ (residuals * readable) ** 2).max()
        return (sensor, errors[:, sensor]) if explained[sensor] > MAIN_SHARE * strongest else None


def _median(values: Array) -> Array:
    """Over a few rows, on which sorting is several times quicker than ``np.median``."""
    ranked = np.sort(values, axis=0)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def _disturbance(z: Array) -> Array:
    """About 0 below ``NOTABLE`` and the logarithm above: only a rough size can be trusted."""
    return np.log1p((np.minimum(z, LARGEST_Z) / NOTABLE) ** 4) / 4


def _inherited(reached: Array, growth: Array, drives: Array) -> Array:
    """[parents, children], the share of a child's disturbance that the parent had by then."""
    parents, children = np.nonzero(drives)
    needed = np.maximum(reached, _disturbance(np.array(CLEAR)))
    shares = np.zeros(drives.shape)
    for row in np.array_split(np.flatnonzero(growth.any(axis=1)), 1 + len(parents) // 1000):
        covered = np.minimum(reached[row][:, parents] / needed[row][:, children], 1)
        shares[parents, children] += (covered * growth[row][:, children]).sum(axis=0)
    return shares / np.maximum(reached[-1], TINY)


def _propagate(blame: Array, inherited: Array) -> Array:
    """What each signal keeps once blame has run up the graph, cycles included. None is lost."""
    passed = PASSED_ON * inherited.max(axis=0)
    flow = passed * inherited**2 / np.maximum((inherited**2).sum(axis=0), TINY)
    return (1 - passed) * np.linalg.solve(np.eye(len(blame)) - flow, blame)
