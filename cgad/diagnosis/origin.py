"""Where a disturbance began: blame runs up the graph to the signals that were disturbed first."""

from dataclasses import dataclass

import numpy as np

from cgad.config.diagnosis import OriginConfig
from cgad.diagnosis.mechanisms import Mechanisms
from cgad.diagnosis.yardstick import SPANS, Yardstick, window_means
from cgad.evidence import Trace
from cgad.series import Array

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
FEWEST_QUIET = 16
"""The fewest rows of context that can tell what was usual just before."""
MAD_TO_DEVIATION = 1.4826
TINY = 1e-100


@dataclass(frozen=True)
class Origin:
    """Ranks signals by comparing a stretch with the training data and with its context."""

    config: OriginConfig
    mechanisms: Mechanisms
    yardstick: Yardstick
    drives: Array
    """[signals, signals], True where the row's signal is a parent of the column's."""

    def causes(self, trace: Trace, start: int, suspects: Array) -> Array:
        """[signals], the blame that each keeps for the rows from ``start`` on."""
        z, unexplained, residuals, noise = self._departures(trace, start)
        z *= suspects
        worst = _disturbance(z.max(axis=1))
        # Chance peaks long before the trouble must not pass for its beginning.
        rows = slice(max(int((worst >= worst.max() / 2).argmax()) - RUN_UP, 0), None)
        z, unexplained, residuals = z[rows], unexplained[rows], residuals[rows]

        drives = self.drives
        readable = trace.observed[start:][rows] & suspects
        if self._uses("sensors"):
            errors = self.mechanisms.misreadings(residuals, noise) * readable
            failed = _failed_sensor(errors, residuals / noise * suspects, unexplained)
            if failed is not None:
                spoilt = (unexplained * drives[failed]).max(axis=1)
                z[:, failed] = np.max([z[:, failed], np.abs(errors[:, failed]), spoilt], axis=0)
                drives = drives & (np.arange(len(drives)) != failed)

        reached = np.maximum.accumulate(_disturbance(z), axis=0)
        growth = np.diff(reached, axis=0, prepend=0)
        already = np.r_[0, reached[:-1].max(axis=1)] / max(reached[-1].max(), TINY)
        blame = (1 - LATE * self._uses("order") * already) @ growth
        if not self._uses("inheritance"):
            return blame
        return _settle(blame, _inherited(reached, growth, drives))

    def affected(self, trace: Trace, start: int) -> Array:
        """[signals], the z-score of each signal's largest move, whatever its parents did."""
        values, observed = trace.values[start:], trace.observed[start:]
        quiet = self._quiet(trace, start)
        z = self._stuck(trace, start, quiet)
        if start >= FEWEST_QUIET and self._uses("context"):
            moves = values - np.median(trace.values[:start], axis=0)
            z = np.maximum(z, np.abs(moves) / self.yardstick.change)
        if not len(quiet):
            z = np.maximum(z, np.abs(values) / self.yardstick.spreads[0, 0])
        return (z * observed).max(axis=0)

    def _uses(self, ingredient: str) -> bool:
        return ingredient not in self.config.without

    def _quiet(self, trace: Trace, start: int) -> Array:
        """The rows of the context that were normal; none if the trouble had already begun."""
        quiet = np.flatnonzero(~trace.alarm[:start])
        enough = len(quiet) >= max(FEWEST_QUIET, start / 2)
        return quiet if enough and self._uses("context") else quiet[:0]

    def _stuck(self, trace: Trace, start: int, quiet: Array) -> Array:
        # It takes a while to notice a stuck sensor, so only the older context is taken as normal.
        stuck = self.yardstick.stuck(trace.values, trace.observed, quiet[quiet < start / 2])
        return stuck[start:] * self._uses("stuck")

    def _departures(self, trace: Trace, start: int) -> tuple[Array, Array, Array, Array]:
        """Each signal's highest z-score, that of its residual, the residual and its spread.

        The first three are [rows, signals]. What the context showed already is discounted.
        """
        values, observed = trace.values, trace.observed
        residuals, _ = self.mechanisms.residuals(values, observed, np.arange(len(trace)))
        views = np.stack([values * observed, residuals], axis=1)
        spans = SPANS if self._uses("windows") else SPANS[:1]
        spreads = self.yardstick.spreads[: len(spans)]
        if len(quiet := self._quiet(trace, start)):
            shifted = views - np.median(views[quiet], axis=0)
            views = np.where(np.abs(shifted) < np.abs(views), shifted, views)
            recent = [np.abs(window_means(views[quiet], span)) for span in spans]
            spreads = np.maximum(spreads, MAD_TO_DEVIATION * np.median(recent, axis=1))
        views = views[start:]
        z = np.zeros(views.shape)
        for span, spread in zip(spans, spreads, strict=True):
            np.maximum(z, np.abs(window_means(views, span)) / spread, out=z)
        level, unexplained = z[:, 0] * self._uses("levels"), z[:, 1] * self._uses("residuals")
        highest = np.max([level, unexplained, self._stuck(trace, start, quiet)], axis=0)
        return highest, unexplained, views[:, 1] * self._uses("residuals"), spreads[0, 1]


def _disturbance(z: Array) -> Array:
    """About 0 below ``NOTABLE`` and the logarithm above: only a rough size can be trusted."""
    return np.log1p((np.minimum(z, 1e50) / NOTABLE) ** 4) / 4


def _failed_sensor(errors: Array, residuals: Array, unexplained: Array) -> int | None:
    """The signal whose misreading explains more of the abnormal rows than any one mechanism's.

    The arguments are z-scores, [rows, signals], so the sums compared are twice log-likelihoods.
    """
    weight = _disturbance(unexplained.max(axis=1)) ** 2
    weight /= max(weight.sum(), TINY)
    gain = weight @ errors**2
    return int(gain.argmax()) if gain.max() > (weight @ residuals**2).max() + 1 else None


def _inherited(reached: Array, growth: Array, drives: Array) -> Array:
    """[parents, children], the share of a child's disturbance that the parent had by then."""
    parents, children = np.nonzero(drives)
    needed = np.maximum(reached, _disturbance(np.array(CLEAR)))
    shares = np.zeros(drives.shape)
    for row in np.array_split(np.flatnonzero(growth.any(axis=1)), 1 + len(parents) // 1000):
        covered = np.minimum(reached[row][:, parents] / needed[row][:, children], 1)
        shares[parents, children] += (covered * growth[row][:, children]).sum(axis=0)
    return shares / np.maximum(reached[-1], TINY)


def _settle(blame: Array, inherited: Array) -> Array:
    """What each signal keeps once blame has run up the graph, cycles included. None is lost."""
    passed = PASSED_ON * inherited.max(axis=0)
    flow = passed * inherited**2 / np.maximum((inherited**2).sum(axis=0), TINY)
    return (1 - passed) * np.linalg.solve(np.eye(len(blame)) - flow, blame)
