"""The detector's linear mechanisms and their scales, as diagnosis reads them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cgad.core.evidence import Evidence, Trace
from cgad.core.series import Array
from cgad.models.linear import LinearModel
from cgad.stats.views import LEVEL, MECHANISM, PARENTS

RIDGE = 1e-4
"""Keeps a division or an inverse finite where a signal is explained exactly."""
SERIES = ("level", "parents", "mechanism", "size")
"""What is followed of each signal: its level, its residuals in two views, the last one's size."""
LEVELS, RESIDUALS, OWN, SIZES = 0, slice(1, 3), 2, 3
RANGE = 3.0
"""In deviations of a signal, as far as its training values reach in any number."""
LARGEST_SIZE = 4.0
"""A size is cut at this many deviations, so that it follows the noise and not a few spikes."""


class ScaledMechanisms:
    """Each signal's regression on its parents and its own past. Nothing is fitted here.

    ``sources``, ``lags``, ``used`` and ``weights`` are [signals, inputs], padded to one number of
    inputs. ``scales`` is [2, views, signals]: the residuals' median and scale on normal rows.
    ``scored`` says that the model is the detector's, whose traces hold its residuals already.
    """

    def __init__(self, model: LinearModel, scales: Array, scored: bool) -> None:
        self.model, self.scales, self.scored = model, scales, scored
        self.sources, self.lags, self.used, self.weights = model.coefficients(MECHANISM)
        self.median, self.noise = scales[:, MECHANISM]

    def residuals(self, trace: Trace) -> tuple[Array, Array]:
        """[rows, signals], what the inputs leave unexplained, 0 in a gap; and where it is known."""
        residuals = trace.evidence.values[:, MECHANISM] - self.median
        known = trace.observed & np.isfinite(residuals)
        return np.where(known, residuals, 0), known

    def with_residuals(self, trace: Trace) -> Trace:
        """The trace with the evidence of these mechanisms, which the other methods read."""
        if self.scored:
            return trace
        return replace(trace, evidence=self.model.step(trace.values, trace.observed, {}))

    def series(self, values: Array, evidence: Evidence) -> Array:
        """[rows, series, signals]: the level in prepared units, the rest in the detector's scales.

        The level is what the clock leaves unexplained, for a model that has a view of that.
        """
        views = [PARENTS, MECHANISM]
        series = np.empty((len(values), len(SERIES), values.shape[1]))
        series[:, LEVELS] = evidence.values[:, LEVEL] if len(self.scales[0]) > LEVEL else values
        median, scale = self.scales[:, views]
        series[:, RESIDUALS] = (evidence.values[:, views] - median) / scale
        series[:, SIZES] = np.minimum(np.abs(series[:, OWN]), LARGEST_SIZE)
        return series

    def extrapolation(self, values: Array) -> Array:
        """[rows, residual series, signals], how much of a prediction lies beyond what was learnt.

        It is the sum of |slope| (|input| - ``RANGE``)+ over the other signals, in residual scales.
        """
        beyond = np.maximum(np.abs(values) - RANGE, 0)
        far, rows = beyond.max(axis=0) > 0, np.arange(len(values))
        found = np.zeros((2, *values.shape[::-1]))
        for total, (children, sources, lags, slopes) in zip(found, self._inputs, strict=True):
            at = far[sources]
            earlier = beyond.T[sources[at, None], np.maximum(rows - lags[at, None], 0)]
            np.add.at(total, children[at], slopes[at, None] * earlier)
        return found.transpose(2, 0, 1)

    @cached_property
    def _inputs(self) -> list[tuple[Array, Array, Array, Array]]:
        """Per residual series: child, source, lag and |slope| / scale of each other signal read."""
        found = []
        for view in (PARENTS, MECHANISM):
            sources, lags, used, weights = self.model.coefficients(view)
            used = used & (sources != np.arange(len(used))[:, None])
            slopes = np.abs(weights) / self.scales[1, view, :, None]
            found.append((np.nonzero(used)[0], sources[used], lags[used], slopes[used]))
        return found

    def children(self, signal: int) -> Array:
        """The other signals whose mechanisms read this one."""
        children, sources, *_ = self._pairs
        return children[sources == signal]

    def misreadings(self, z: Array, noise: Array, weight: Array) -> tuple[Array, Array]:
        """Test every signal for a lasting error in its reading.

        A wrong reading shows in the signal's own residual, less what its own past explains away,
        and against the link's weight in the residual of each child. ``z`` holds the residuals
        over their ``noise``, and ``weight`` says how much each row counts.

        Returns the [rows, signals] z-scores of the least-squares errors, and per signal how much
        more of the mean square they explain than a fault in any one of those mechanisms would.
        That is 0 if the signal's own residual speaks against the error.
        """
        children, sources, lags, weights, memory = self._pairs
        rows, width = z.shape
        later = np.minimum(np.arange(rows) + lags[:, None], rows)
        answers = np.vstack([z, np.zeros(width)]).T[children[:, None], later]
        own, slopes = np.maximum(1 - memory, RIDGE) / noise, -weights / noise[children]
        errors = (own * z).T.copy()
        np.add.at(errors, sources, slopes[:, None] * answers)
        length = np.sqrt(own**2 + np.bincount(sources, slopes**2, width))
        errors = errors.T / length
        rival = weight @ z**2
        np.maximum.at(rival, sources, answers**2 @ weight)
        agrees = weight @ (z - errors * own / length) ** 2 < weight @ z**2
        return errors, (weight @ errors**2 - rival) * agrees

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array, Array, Array]:
        """Child, source, main lag and summed weight of each linked pair; and each own weight."""
        same = self.sources[:, :, None] == self.sources[:, None]
        totals = (same * self.weights[:, None]).sum(axis=2)
        main = np.where(same, np.abs(self.weights)[:, None], -1).argmax(axis=2)
        own = self.sources == np.arange(len(same))[:, None]
        pairs = self.used & ~own & (main == np.arange(main.shape[1]))
        memory = (self.weights * own).sum(axis=1)
        return np.nonzero(pairs)[0], self.sources[pairs], self.lags[pairs], totals[pairs], memory
