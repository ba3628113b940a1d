"""What happened to the leading signals of an explanation, in their own units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cgad.core.evidence import Evidence, Trace
from cgad.core.series import Array
from cgad.diagnosis.counterfactual import BAND, departs, normal_cells, residual_memory
from cgad.diagnosis.diagnoser import Diagnoser
from cgad.diagnosis.fault_models import SPIKE_ROWS, Fault, Residual, fit_faults, longest_spell
from cgad.diagnosis.originals import Originals
from cgad.diagnosis.units import Units
from cgad.io.columns.cells import state
from cgad.preprocessing import Preparer
from cgad.results import FINDING_COLUMNS, Explanation
from cgad.results.wording import enumeration, moment, number
from cgad.stats.scale import MAD_TO_SIGMA
from cgad.stats.views import MECHANISM, PARENTS, PAST

MOST_SIGNALS = 3
"""How many causes are examined, and how many silent signals. More would not be read."""
LEADING = 0.25
"""A cause is examined if it has this share of the first one's strength."""
MOST_INPUTS = 4
"""The slopes of this many of a signal's strongest inputs are tested for a change."""
FEWEST_NORMAL = 8
"""The fewest rows of context from which a level or a scatter is estimated."""


class Finding(NamedTuple):
    signal: str
    kind: str
    observed: Any
    expected: Any
    since: Any
    text: str


class Describer:
    """Gives a diagnoser's explanations their findings."""

    def __init__(self, diagnoser: Diagnoser, preparer: Preparer) -> None:
        self._diagnoser, self._preparer = diagnoser, preparer
        self._mechanisms = diagnoser.mechanisms
        self._positions = {name: at for at, name in enumerate(preparer.signals.names)}

    @cached_property
    def units(self) -> Units:
        return Units.of(self._preparer)

    def explain(
        self,
        trace: Trace,
        originals: Originals,
        rows: slice,
        position: int,
        target: str | None = None,
    ) -> Explanation:
        """Explain some ``rows`` of a trace, whose row 0 has this ``position`` in the user's rows.

        Only a few columns are copied here. The fault models are fitted when the findings are
        first read, since a stream explains an open event anew at every row.
        """
        start, evidence = rows.start, trace.evidence
        why = self._diagnoser.explain(trace[: rows.stop], start, target)
        if not self._mechanisms.scored:
            evidence = self._mechanisms.model.step(trace.values, trace.observed, {})
        strengths = why.causes.to_numpy()[:MOST_SIGNALS]
        leading = why.causes.index[: max(np.count_nonzero(strengths > LEADING * strengths[0]), 1)]
        # The signal that sets the severity is told too, though it may not have broken first.
        scores = np.nan_to_num(trace.signals[rows])
        row = (scores.max(axis=1) if trace.deviation is None else trace.deviation[rows]).argmax()
        examined = [self._positions[name] for name in leading]
        if target is None and trace.alarm[rows][row]:
            examined.append(int(scores[row].argmax()))
        gaps = (~trace.observed[start:]).sum(axis=0) * ~self.units.signals.of_kind("empty")
        # Those that were read before come first: a signal may be read only now and then.
        news = gaps * (1 + trace.observed[:start].sum(axis=0))
        silent = [at for at in np.argsort(-news, kind="stable")[:MOST_SIGNALS] if gaps[at]]
        column = partial(self._column, trace, evidence, originals)
        stretch = _Stretch(
            self.units,
            [column(at) for at in dict.fromkeys(examined)],
            [column(at) for at in silent],
            trace.alarm.copy(),
            originals.times.copy(),
            originals.zone,
            start,
            position,
        )
        return replace(why, _findings=stretch.findings)

    @cached_property
    def _inputs(self) -> tuple[Array, Array, Array, Array]:
        return self._mechanisms.model.coefficients(PARENTS)

    def _column(
        self, trace: Trace, evidence: Evidence, originals: Originals, signal: int
    ) -> "_Column":
        sources, lags, used, weights = (part[signal] for part in self._inputs)
        strongest = [at for at in np.argsort(-np.abs(weights))[:MOST_INPUTS] if used[at]]
        rows = np.arange(len(trace))
        inputs = trace.values[np.maximum(rows - lags[strongest, None], 0), sources[strongest, None]]
        medians, scales = self._mechanisms.scales[:, :, signal]
        widening = np.ones(len(trace))
        if evidence.widening is not None:
            widening = evidence.widening[:, signal].copy()
        values, residuals = trace.values[:, signal].copy(), evidence.values[:, PARENTS, signal]
        expected = values - residuals * widening + medians[PARENTS]
        if turn := self.units.signals.period[signal]:  # Unwrapped, and within half a turn.
            known = np.isfinite(expected)
            expected[known] = np.unwrap(expected[known], period=turn)
            values[known] -= turn * np.round((values - expected)[known] / turn)
        return _Column(
            signal,
            values,
            trace.observed[:, signal].copy(),
            originals.readings[:, signal].copy(),
            expected,
            widening,
            scales,
            self._mechanisms.model.explained_by(signal),
            sources[strongest],
            inputs,
            ~self.units.signals.of_kind("binary", "state")[sources[strongest]],
            normal_cells(
                trace.alarm,
                trace.signals[:, signal],
                0 if trace.absorbed is None else trace.absorbed[:, signal],
            ),
        )


@dataclass(frozen=True)
class _Column:
    """One signal over a stretch and its context, in prepared units. Arrays are [rows]."""

    signal: int
    values: Array
    observed: Array
    readings: Array
    expected: Array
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

    def has_broken_parent(self, rows: Array, start: int) -> bool:
        """Whether an input is far from where it was before, and from training, in these rows."""
        inputs = self.inputs[self.continuous].T
        before = np.median(inputs[: start // 2], axis=0) if start > 1 else 0
        return bool((departs(inputs[rows] - before) & departs(inputs[rows])).any())

    def without_parents(self) -> "_Column":
        """Held against its normal level, from which a prepared signal strays by 1."""
        scales = np.ones_like(self.scales)
        scales[MECHANISM] = self.scales[PAST]
        return replace(
            self,
            expected=np.zeros(len(self.values)),
            widening=np.ones(len(self.values)),
            scales=scales,
            explained_by=[],
            sources=self.sources[:0],
            inputs=self.inputs[:0],
            continuous=self.continuous[:0],
        )


class _Fitted(NamedTuple):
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
class _Stretch:
    """All that the findings of one explanation rest on."""

    units: Units
    leading: list[_Column]
    silent: list[_Column]
    alarm: Array
    times: Array
    zone: Any
    start: int
    position: int

    def findings(self) -> pd.DataFrame:
        return self._table

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The faults in the order of the causes. Gaps come last, or first if nothing alarms."""
        in_alarm, names = bool(self.alarm[self.start :].any()), self.units.signals.names
        faults: list[Finding] = []
        doubtful: list[Finding] = []
        for column in self.leading:
            # What a broken parent explains is not what would have been had nothing broken.
            fitted = self._fit(column)
            if {finding.signal for finding in faults} & {*column.explained_by} or (
                fitted and column.has_broken_parent(fitted.rows, self.start)
            ):
                column = column.without_parents()
                fitted = self._fit(column)
            if fitted:
                (faults if fitted.significant else doubtful).append(self._tell(column, fitted))
        if in_alarm and not faults:
            faults = doubtful[:1]
        told = {finding.signal for finding in faults} if in_alarm else set()
        gaps = [self._gap(column) for column in self.silent if names[column.signal] not in told]
        missing = [finding for finding in gaps if finding]
        told = {finding.signal for finding in missing}
        faults = [finding for finding in faults if finding.signal not in told]
        found = faults + missing if in_alarm else missing + faults
        return pd.DataFrame(found, columns=FINDING_COLUMNS)

    def _fit(self, column: _Column) -> _Fitted | None:
        rows = np.flatnonzero(column.observed & np.isfinite(column.expected + column.widening))
        start = int(np.searchsorted(rows, self.start))
        if start == len(rows):
            return None
        values, widening = column.values[rows], column.widening[rows]
        residuals = values - column.expected[rows]
        # An alarm comes late, so only the older half of the context is taken as normal.
        normal = np.flatnonzero(column.normal[rows[: start // 2]])
        normal = normal if len(normal) >= max(FEWEST_NORMAL, start / 4) else normal[:0]
        scale, memory = _normal_residual(column.scales, (residuals / widening)[normal])
        noise = scale * np.sqrt(1 - memory**2)

        signals = self.units.signals
        readings = column.readings[rows]
        repeats = np.append(False, (np.diff(values) == 0) & (readings[1:] == readings[:-1]))
        chance = signals.resolution[column.signal] / (np.sqrt(2 * np.pi) * column.scales[PAST])
        chance = max(chance, repeats[normal].mean() if len(normal) else 0, 1e-3)
        if signals.kinds[column.signal] != "continuous":
            chance = 1.0
        inputs = column.inputs[:, rows]
        if column.explained_by:
            inputs = np.vstack([inputs, column.expected[rows]])
        residual = Residual(
            residuals, noise * widening, memory, inputs, repeats, min(chance, 1.0), start
        )

        # The level that the residual had before is one more parameter, taken if it earns it.
        fits = {0.0: fit_faults(residual)}
        if len(normal):
            level = float(np.median(residuals[normal]))
            fits[level] = fit_faults(residual._replace(values=residuals - level))
        price = np.log(len(rows))
        level = min(fits, key=lambda level: fits[level][0].cost + price * bool(level))
        ranked = fits[level]
        if signals.taken_as("log")[column.signal]:
            ranked = self._with_additive(column, rows, level, residual, ranked)
        if not (faults := [fault for fault in ranked if fault.kind]):
            return None
        covered = rows[faults[0].first : faults[0].end]
        return _Fitted(faults[0], covered, level, noise, BAND * scale, faults[0] is ranked[0])

    def _with_additive(
        self, column: _Column, rows: Array, level: float, residual: Residual, ranked: list[Fault]
    ) -> list[Fault]:
        """The faults of a logarithm, ranked together with those that add to the reading itself.

        To compare their costs, both become densities of the reading x. The logarithm's noise is
        proportional to x, and that of the reading to its expected value.
        """
        units, signal = self.units, column.signal
        expected = units.raw(signal, column.expected[rows] + level)
        read = np.array(units.as_read(signal, column.values[rows], column.readings[rows]))
        # A reading below the floor of the logarithm is not explained by any fault of that.
        possible = all(reading is None for reading in column.readings[rows])
        if (possible and not ranked[0].kind) or not (np.isfinite(expected) & (expected > 0)).all():
            return ranked
        inputs = [units.raw(*pair) for pair in zip(column.sources, residual.inputs, strict=False)]
        noise = residual.noise * expected * units.signals.scale[signal]
        additive = residual._replace(
            values=read - expected, noise=noise, inputs=np.array([*inputs, expected])
        )
        if not column.explained_by:
            additive = additive._replace(inputs=residual.inputs)
        jacobian = 2 * np.log(expected / read).sum() if possible else 0.0
        faults = [fault for fault in ranked if possible]
        for fault in fit_faults(additive):
            if fault.kind:
                size = fault.size if fault.kind == "noise" else np.nan
                faults.append(fault._replace(cost=fault.cost + jacobian, size=size))
        return sorted(faults, key=lambda fault: fault.cost)

    def _gap(self, column: _Column) -> Finding | None:
        """The longest gap, if it is unlikely given how often the other rows lack a reading."""
        first, end = longest_spell(~column.observed, self.start)
        others = np.delete(column.observed, slice(first, end))
        chance = (np.count_nonzero(~others) + 1) / (len(others) + 2)
        short = end - first <= SPIKE_ROWS * self.units.signals.interval[column.signal]
        if short or (first - end) * np.log(chance) < 2 * np.log(len(self.alarm)):
            return None
        name, since = self.units.signals.names[column.signal], self._when(first)
        expected = self.units.typical(column.signal, np.nan_to_num(column.expected[first:end]))
        text = f"{name} has no reading in {end - first:,} rows, since {moment(since)}"
        return Finding(name, "missing", np.nan, expected, since, text)

    def _tell(self, column: _Column, fitted: _Fitted) -> Finding:
        fault, rows, level = fitted[:3]
        units, signal, kind = self.units, column.signal, str(fault.kind)
        name, since = units.signals.names[signal], self._when(rows[0])
        expected = column.expected + level
        misses = np.abs(column.values - expected)[rows]
        if not units.is_quantity(signal):
            rows = rows[misses >= misses.max() / 2]
        elif kind in ("spike", "link"):
            rows = rows[[misses.argmax()]]
        elif kind == "drift":
            rows = rows[-max(len(rows) // 10, SPIKE_ROWS) :]
        elif kind == "offset" and np.isfinite(fault.size):
            # The fitted size, which unlike the mean residual allows for a signal that wanders.
            wandered = np.mean((column.values - expected)[rows]) - fault.size
            expected = expected + np.clip(wandered, -fitted.reach, fitted.reach)
        seen = units.typical(signal, column.values[rows], column.readings[rows])
        normal = units.typical(signal, expected[rows])
        when = f"{'at' if kind == 'spike' else 'since'} {moment(since)}"
        when += " or earlier" * bool(fitted.rows[0] == 0 and self.position and kind != "spike")
        if units.is_quantity(signal) and np.isnan(seen):
            text = f"{name} has left its constant {number(normal)}{units.per(signal)}, {when}"
            return Finding(name, kind, seen, normal, since, text)
        if not units.is_quantity(signal):
            normal = next((r for r in column.readings if r and state(r) == normal), normal)
            text = f"{name} is {number(seen)} where {number(normal)} is expected, {when}"
            return Finding(name, kind, seen, normal, since, text)

        gap, per = units.difference(signal, seen, normal), units.per(signal)
        reading, instead = number(seen, gap) + per, f"where {number(normal, gap)} is expected"
        if kind == "noise":
            low, high = np.sort(units.as_read(signal, column.values[rows], column.readings[rows]))[
                [0, -1]
            ]
            low, high, middle = (number(value, high - low) for value in (low, high, normal))
            normal = units.step(signal, expected[rows], fitted.noise * column.widening[rows])
            seen = normal * fault.size
            text = (
                f"is {'noisier' if fault.size > 1 else 'quieter'}, scattering by {number(seen)} "
                f"instead of {number(normal)} and reading from {low} to {high}{per} "
                f"where {middle} is expected"
            )
        elif kind == "stuck":
            text = f"is stuck at {reading} {instead}"
        elif kind == "link":
            source = [units.signals.names[at] for at in column.sources[fault.input :][:1]]
            followed = enumeration(source or column.explained_by, 2)
            text = f"no longer follows {followed} as it did, at worst reading {reading} {instead}"
        else:
            side, jumped = ("above", "spiked to") if gap > 0 else ("below", "dipped to")
            verb = {"offset": "reads", "drift": "has drifted to"}.get(kind, jumped)
            basis = _basis(column.explained_by, bool(level))
            text = f"{verb} {reading}, {number(abs(gap))} {side} {basis}"
        return Finding(name, kind, seen, normal, since, f"{name} {text}, {when}")

    def _when(self, row: int) -> Any:
        """The row's time, or else its position."""
        if np.isnat(self.times[row]):
            return self.position + int(row)
        time = pd.Timestamp(self.times[row])
        return time if self.zone is None else time.tz_localize("UTC").tz_convert(self.zone)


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


def _basis(explained_by: Sequence[str], shifted: bool) -> str:
    if not explained_by:
        return "its level before" if shifted else "its normal level"
    return f"what {enumeration(explained_by, 2)} explain{'s' * (len(explained_by) == 1)}"
