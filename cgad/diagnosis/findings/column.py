"""One signal of an explanation, and the fault model that fits it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cgad.core.series import Array
from cgad.diagnosis.counterfactual import BAND, DRIFTING, departs, residual_memory, scales_alone
from cgad.diagnosis.findings.fault_models import (
    SHAPE_PRICE,
    SPIKE_ROWS,
    Fault,
    Residual,
    fit_faults,
    longest_spell,
)
from cgad.diagnosis.findings.units import Units
from cgad.preprocessing.scaler import CLIP
from cgad.stats.scale import MAD_TO_SIGMA
from cgad.stats.views import PARENTS, PAST

FEWEST_NORMAL = 8
"""The fewest rows of context from which a level or a scatter is estimated."""
FAR = 20.0
"""In prepared units. A logarithm further out than this is not turned back into a reading."""
LEAST_REPEAT_CHANCE = 1e-3
"""No sensor is taken to repeat a reading more rarely than this, however many digits it has."""


class Fitted(NamedTuple):
    """The best fault model of a column."""

    fault: Fault
    rows: Array
    """The observed rows that it covers."""
    level: float
    """What the residual was before."""
    noise: float
    """The normal scatter from row to row."""
    reach: float
    """How far a normal residual strays."""
    significant: bool


@dataclass(frozen=True)
class Column:
    """One signal over a stretch and its context, in prepared units. Arrays are [rows]."""

    units: Units
    signal: int
    values: Array
    observed: Array
    readings: Array
    expected: Array
    by_clock: Array
    """What is expected without the parents."""
    widening: Array
    scales: Array
    """[views], of the normal residuals."""
    explained_by: list[str]
    sources: Array
    """[inputs], the signals behind ``inputs``."""
    inputs: Array
    """[inputs, rows]"""
    continuous: Array
    """[inputs]"""
    normal: Array
    """Where nothing speaks against the signal's health."""

    @property
    def name(self) -> str:
        return self.units.signals.names[self.signal]

    def has_broken_parent(self, rows: Array, start: int) -> bool:
        """Whether an input is far from where it was before, and from training, in these rows."""
        inputs = self.inputs[self.continuous].T
        before = np.median(inputs[: start // 2], axis=0) if start > 1 else 0
        return bool((departs(inputs[rows] - before) & departs(inputs[rows])).any())

    def without_parents(self) -> "Column":
        """Held against its normal level, and the clock."""
        return replace(
            self,
            expected=self.by_clock,
            widening=np.ones(len(self.values)),
            scales=scales_alone(self.scales),
            explained_by=[],
            sources=self.sources[:0],
            inputs=self.inputs[:0],
            continuous=self.continuous[:0],
        )

    def until(self, end: int) -> "Column":
        """The rows before ``end``."""
        names = "values", "observed", "readings", "expected", "by_clock", "widening", "normal"
        by_row = {name: getattr(self, name)[:end] for name in names}
        return replace(self, inputs=self.inputs[:, :end], **by_row)

    def gap(self, first: int) -> slice | None:
        """The longest gap, if it is unlikely given how often the other rows lack a reading."""
        rows = slice(*longest_spell(~self.observed, first))
        others, length = np.delete(self.observed, rows), rows.stop - rows.start
        chance = (np.count_nonzero(~others) + 1) / (len(others) + 2)
        long = length > SPIKE_ROWS * self.units.signals.interval[self.signal]
        return rows if long and -length * np.log(chance) > 2 * np.log(len(self.observed)) else None

    def fit(self, first: int) -> Fitted | None:
        """The fault model that best fits the rows from ``first`` on; None if they are all gaps."""
        rows = np.flatnonzero(self.observed & np.isfinite(self.expected + self.widening))
        start = int(np.searchsorted(rows, first))
        if start == len(rows):
            return None
        values, widening = self.values[rows], self.widening[rows]
        residuals = values - self.expected[rows]
        # An alarm comes late, so only the older half of the context is taken as normal.
        normal = np.flatnonzero(self.normal[rows[: start // 2]])
        normal = normal if len(normal) >= max(FEWEST_NORMAL, start / 4) else normal[:0]
        scale, memory = _normal_residual(self.scales, (residuals / widening)[normal])
        noise = scale * np.sqrt(1 - memory**2)

        signals = self.units.signals
        readings = self.readings[rows]
        repeats = np.append(False, (np.diff(values) == 0) & (readings[1:] == readings[:-1]))
        chance = signals.resolution[self.signal] / (np.sqrt(2 * np.pi) * self.scales[PAST])
        chance = max(chance, repeats[normal].mean() if len(normal) else 0, LEAST_REPEAT_CHANCE)
        if signals.kinds[self.signal] != "continuous":
            chance = 1.0
        inputs = self.inputs[:, rows]
        if self.explained_by:
            inputs = np.vstack([inputs, self.expected[rows]])
        residual = Residual(
            residuals, noise * widening, memory, inputs, repeats, min(chance, 1.0), start
        )

        # The level that the residual had before is one more parameter, taken if it earns it. One
        # that was abnormal already is the fault to tell, unless a new one clearly comes on top.
        fits, price = {0.0: fit_faults(residual)}, np.log(len(rows))
        if len(before := normal if len(normal) else np.arange(start // 2)) >= FEWEST_NORMAL:
            level = float(np.median(residuals[before]))
            fits[level] = fit_faults(residual._replace(values=residuals - level))
            if len(normal) and memory > DRIFTING:
                price = -np.inf  # Training says little of a drifting signal's level.
            elif not len(normal):
                price = price + SHAPE_PRICE * len(rows) if fits[level][0].kind else np.inf
        level = min(fits, key=lambda level: fits[level][0].cost + (price if level else 0))
        ranked = fits[level]
        if signals.taken_as("log")[self.signal]:
            ranked = self._with_additive(rows, level, residual, ranked)
        if not (faults := [fault for fault in ranked if fault.kind]):
            return None
        covered = rows[faults[0].first : faults[0].end]
        return Fitted(faults[0], covered, level, noise, BAND * scale, faults[0] is ranked[0])

    def _with_additive(
        self, rows: Array, level: float, residual: Residual, ranked: list[Fault]
    ) -> list[Fault]:
        """The faults of a logarithm, ranked together with those that add to the reading itself.

        To compare their costs, both become densities of the reading x. The logarithm's noise is
        proportional to x, and that of the reading to its expected value.
        """
        units, signal = self.units, self.signal
        expected = units.raw(signal, self.expected[rows] + level)
        read = np.array(units.as_read(signal, self.values[rows], self.readings[rows]))
        # A reading below the floor of the logarithm is not explained by any fault of that.
        possible = all(reading is None for reading in self.readings[rows])
        if (possible and not ranked[0].kind) or np.abs(self.expected[rows]).max() > FAR:
            return ranked
        inputs = list(map(units.raw, self.sources, residual.inputs.clip(-FAR, FAR)))
        noise = residual.noise * expected * units.signals.scale[signal]
        additive = residual._replace(
            values=(read - expected).clip(-CLIP * noise, CLIP * noise),
            noise=noise,
            inputs=np.array([*inputs, expected]),
        )
        if not self.explained_by:
            additive = additive._replace(inputs=residual.inputs)
        jacobian = 2 * (np.log(expected) - np.log(read)).sum() if possible else 0.0
        faults = [fault for fault in ranked if possible]
        for fault in fit_faults(additive):
            if fault.kind:
                size = fault.size if fault.kind == "noise" else np.nan
                faults.append(fault._replace(cost=fault.cost + jacobian, size=size))
        return sorted(faults, key=lambda fault: fault.cost)


def _normal_residual(scales: Array, context: Array) -> tuple[float, float]:
    """The deviation and memory of normal residuals: as in training, unless the context is rougher.

    Steps of a first-order autoregression have the variance 2 scale^2 (1 - memory).
    """
    scale, memory = float(scales[PARENTS]), float(residual_memory(scales))
    if len(context):
        steps = np.abs(np.diff(context))
        rough = min(np.mean(steps**2), (2 * MAD_TO_SIGMA * np.median(steps)) ** 2) / 2
        scale = max(scale, np.sqrt(rough))
        memory = min(memory, max(1 - rough / scale**2, 0.0))
    return scale, memory
