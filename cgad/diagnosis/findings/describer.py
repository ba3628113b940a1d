"""Which signals of an explanation get a finding, and in what order."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cgad.core.evidence import Evidence, Trace
from cgad.core.series import Array
from cgad.diagnosis.counterfactual import departs, normal_cells
from cgad.diagnosis.diagnoser import Diagnoser
from cgad.diagnosis.findings.column import FAR, FEWEST_NORMAL, Column, Fitted
from cgad.diagnosis.findings.originals import Originals
from cgad.diagnosis.findings.telling import Finding, in_the_past, tell_fault, tell_gap
from cgad.diagnosis.findings.units import Units
from cgad.preprocessing import Preparer
from cgad.results import FINDING_COLUMNS, Explanation
from cgad.stats.views import LEVEL, PARENTS

MOST_SIGNALS = 3
"""How many causes are examined, and how many silent signals. More would not be read."""
LEADING = 0.25
"""A cause is examined if it has this share of the first one's strength."""
MOST_INPUTS = 4
"""The slopes of this many of a signal's strongest inputs are tested for a change."""


class Describer:
    """Gives a diagnoser's explanations their findings."""

    def __init__(self, diagnoser: Diagnoser, preparer: Preparer) -> None:
        self._diagnoser, self._preparer = diagnoser, preparer
        self._mechanisms = diagnoser.mechanisms
        self._positions = {name: at for at, name in enumerate(preparer.signals.names)}

    @cached_property
    def units(self) -> Units:
        return Units.of(self._preparer)

    def deviations(self, trace: Trace) -> Array:
        """[rows], the largest z-score of any signal; 0 where there is none.

        An offset that has been absorbed is left out, or it would lend its size to every event.
        """
        if trace.deviation is None:
            return self._z(trace).max(axis=1)
        deviations = np.fmax(trace.deviation, 0)
        if trace.absorbed is not None and len(rows := np.flatnonzero(trace.absorbed.any(axis=1))):
            deviations[rows] = np.minimum(deviations[rows], self._z(trace[rows]).max(axis=1))
        return np.asarray(deviations)

    def _z(self, trace: Trace) -> Array:
        """[rows, signals]. A scorer may compress its scores, so the residuals count too."""
        z = np.fmax(trace.signals, 0)
        if self._mechanisms.scored:
            median, scale = self._mechanisms.scales
            residuals = np.fmax.reduce(np.abs(trace.evidence.values - median) / scale, axis=1)
            z = np.fmax(z, np.where(trace.observed, residuals, 0))
        if trace.absorbed is not None:
            z = np.where(trace.absorbed != 0, np.fmax(trace.signals, 0), z)
        return np.asarray(z)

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
        start, evidence = rows.start, self._mechanisms.with_residuals(trace).evidence
        why = self._diagnoser.explain(trace[: rows.stop], start, target)
        strengths = why.causes.to_numpy()[:MOST_SIGNALS]
        leading = why.causes.index[: max(np.count_nonzero(strengths > LEADING * strengths[0]), 1)]
        # The signal that sets the severity is told too, though it may not have broken first.
        examined = [self._positions[name] for name in leading]
        if target is None and trace.alarm[rows].any():
            row = start + (self.deviations(trace[rows]) * trace.alarm[rows]).argmax()
            examined.append(int(self._z(trace[row : row + 1]).argmax()))
            # So is a reading far out of range, which may spoil a child's residual most of all.
            far = (np.abs(trace.values[rows]) * trace.observed[rows]).max(axis=0)
            examined += [int(far.argmax())] * bool(far.max() > FAR)
        gaps = (~trace.observed[start:]).sum(axis=0) * ~self.units.signals.of_kind("empty")
        # Those that were read before come first: a signal may be read only now and then.
        news = gaps * (1 + trace.observed[:start].sum(axis=0))
        silent = [at for at in np.argsort(-news, kind="stable")[:MOST_SIGNALS] if gaps[at]]
        column = partial(self._column, trace, evidence, originals)
        stretch = _Stretch(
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
    ) -> Column:
        sources, lags, used, weights = (part[signal] for part in self._inputs)
        strongest = [at for at in np.argsort(-np.abs(weights))[:MOST_INPUTS] if used[at]]
        rows = np.arange(len(trace))
        inputs = trace.values[np.maximum(rows - lags[strongest, None], 0), sources[strongest, None]]
        medians, scales = self._mechanisms.scales[:, :, signal]
        widening = np.ones(len(trace))
        if evidence.widening is not None:
            widening = evidence.widening[:, signal].copy()
        values, residuals = trace.values[:, signal].copy(), evidence.values[:, PARENTS, signal]
        expected = values - residuals * widening
        if evidence.expected is not None:
            # A residual is shrunk while a parent has a gap, so it gives the size of no fault. But
            # in a stream's state of format 1, whose residuals are not, ``expected`` is a forecast.
            stated = ~trace.observed[:, signal] | (len(scales) > LEVEL)
            expected[stated] = evidence.expected[stated, signal]
        expected += medians[PARENTS] * trace.observed[:, signal]
        if turn := self.units.signals.period[signal]:  # Unwrapped, and within half a turn.
            known = np.isfinite(expected)
            expected[known] = np.unwrap(expected[known], period=turn)
            known &= np.abs(trace.values[:, signal]) < 2 * turn  # Beyond that it is no angle.
            values[known] -= turn * np.round((values - expected)[known] / turn)
        # Format 1 has no view of the level, and no clock that it would differ by.
        levels = values if len(scales) <= LEVEL else evidence.values[:, LEVEL, signal]
        return Column(
            self.units,
            signal,
            values,
            trace.observed[:, signal].copy(),
            originals.readings[:, signal].copy(),
            expected,
            np.nan_to_num(trace.values[:, signal] - levels) if not turn else np.zeros(len(trace)),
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
class _Stretch:
    """All that the findings of one explanation rest on."""

    leading: list[Column]
    silent: list[Column]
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
        in_alarm, faults = bool(self.alarm[self.start :].any()), self._faults()
        if not any(significant for _, significant in faults):
            faults = faults[: int(in_alarm)]  # What raised an alarm is told, however faint.
        else:
            faults = [fault for fault in faults if fault[1]]
        found = [finding for finding, _ in faults]
        gaps = [(column, column.gap(self.start)) for column in self.silent]
        missing = [tell_gap(column, rows, self._when(rows.start)) for column, rows in gaps if rows]
        found = found + missing if in_alarm else missing + found
        table = pd.DataFrame(found, columns=FINDING_COLUMNS)
        return table.drop_duplicates("signal", ignore_index=True)

    def _faults(self) -> list[tuple[Finding, bool]]:
        """Each leading signal's best fault, and whether that is likelier than none."""
        faults, broken = list[tuple[Finding, bool]](), set[str]()
        for column in self.leading:
            fitted = column.fit(self.start)
            # What a broken parent explains is not what would have been had nothing broken.
            if broken & {*column.explained_by} or (
                fitted and column.has_broken_parent(fitted.rows, self.start)
            ):
                column = column.without_parents()
                fitted = column.fit(self.start)
            if fitted:
                finding = self._told(column, fitted)
                if not faults:
                    finding = self._with_beginning(column, finding, int(fitted.rows[0]))
                faults.append((finding, fitted.significant))
                broken |= {column.name} if fitted.significant else set()
        return faults

    def _told(self, column: Column, fitted: Fitted) -> Finding:
        first = int(fitted.rows[0])
        return tell_fault(column, fitted, self._when(first), first == 0 and self.position > 0)

    def _with_beginning(self, column: Column, finding: Finding, first: int) -> Finding:
        """Add what the signal did before its worst fault, if the alarm was on long before that."""
        if np.count_nonzero(self.alarm[self.start : first]) < FEWEST_NORMAL:
            return finding
        column = column.until(first)
        if not (fitted := column.fit(self.start)) or not fitted.significant:
            return finding
        if not departs((column.values - column.expected)[fitted.rows, None] / fitted.reach)[0]:
            return finding
        before = self._told(column, fitted).text.removeprefix(f"{column.name} ")
        return finding._replace(text=f"{finding.text}; before that it {in_the_past(before)}")

    def _when(self, row: int) -> Any:
        """The row's time, or else its position."""
        if np.isnat(self.times[row]):
            return self.position + int(row)
        time = pd.Timestamp(self.times[row])
        return time if self.zone is None else time.tz_localize("UTC").tz_convert(self.zone)
