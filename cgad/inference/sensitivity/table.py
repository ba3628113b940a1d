"""The smallest fault of each kind in each signal, worked out on demand and remembered."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from cgad.core import notes, progress
from cgad.errors import DataError, ModelError
from cgad.inference.sensitivity import trials
from cgad.inference.sensitivity.search import allowed_misses, smallest_level
from cgad.inference.sensitivity.trials import Trial
from cgad.io.columns.names import find
from cgad.pipeline import Pipeline

FAULTS = ("offset", "drift", "spike", "noise")
STEPS = 4
"""Sizes tried for each doubling, so a stated size is at most 19% too large."""
LEVELS = range(-20 * STEPS, 7 * STEPS + 1)
"""A size is 2^(level / STEPS) deviations of its signal: from 1e-6, the precision of the excerpt,
to 128."""
SECONDS = 120.0
"""The processor time after which a table of all signals is cut short, by default."""
NOT_TRIED = "not tried"
_DELAY_TRIALS = 5


class _OutOfTime(Exception):
    """The budget is spent. What was finished is kept, and the next call goes on from there."""


class Sensitivity:
    """The figures of one trained pipeline. They do not depend on the order of asking."""

    def __init__(self, pipeline: Pipeline) -> None:
        if pipeline.excerpt is None:
            raise ModelError(
                "This model holds no normal rows to plant faults in, because an earlier cgad saved "
                "it. Calibrate it on normal data (`cgad calibrate`), or train it again."
            )
        self.pipeline, self._excerpt = pipeline, pipeline.excerpt
        self._signals = pipeline.preparer.signals
        self.horizon = trials.places(self._excerpt)[1]
        self._trials: list[Trial] | None = None
        self._found: dict[tuple[int, str], tuple[float, float]] = {}
        self._deadline = math.inf

    def table(
        self,
        names: Sequence[str] | None = None,
        faults: Sequence[str] = FAULTS,
        seconds: float = SECONDS,
    ) -> pd.DataFrame:
        """A row per signal, as ``Detector.sensitivity`` describes it.

        All signals get their offset before any gets the next kind of fault, so that a table
        that is cut short after ``seconds`` of processor time has the most telling column.
        """
        known = self._signals.names
        signals = list(dict.fromkeys(map(self._position, known if names is None else names)))
        wanted = [(signal, fault) for fault in faults for signal in signals]
        self._deadline = time.process_time() + seconds
        with suppress(_OutOfTime), progress.task("Planting faults", len(wanted)) as advance:
            if self._trials is None:
                self._trials = trials.lead_in(self.pipeline, self._excerpt, self._check_time)
            for key in wanted:
                if key not in self._found:
                    self._found[key] = self._measure(*key)
                advance(1)
        columns = [name for fault in faults for name in (fault, f"{fault}_delay")]
        rows = [self._row(signal, faults) for signal in signals]
        index = pd.Index([known[signal] for signal in signals], name="signal")
        table = pd.DataFrame(rows, index, [*columns, "blind", "note"])
        return table.astype(dict.fromkeys(columns, float) | {"blind": bool})

    def cut_short(self, table: pd.DataFrame) -> str | None:
        """A sentence on what a table lacks for want of time, if it lacks anything."""
        if lacking := table["note"].str.contains(NOT_TRIED).sum():
            return f"Cut short for time: {lacking:,} of {len(table):,} signals lack figures."
        return None

    def _position(self, name: str) -> int:
        if (position := find(str(name), self._signals.names)) is None:
            choices = notes.listing(self._signals.names)
            raise DataError(f"There is no signal {str(name)!r} to check. Choose from {choices}.")
        return position

    def _check_time(self) -> None:
        if time.process_time() > self._deadline:
            raise _OutOfTime

    def _delay(self, trial: Trial, signal: int, fault: str, size: float) -> int | None:
        self._check_time()
        return trials.delay(self.pipeline, self._excerpt, trial, signal, fault, size)

    def _measure(self, signal: int, fault: str) -> tuple[float, float]:
        """The size in the signal's unit, and the median delay in rows at that size."""
        kind, deviation = self._signals.kinds[signal], self._signals.scale[signal]
        if self._signals.transforms[signal] == "log":  # One deviation up from its centre.
            deviation = np.ptp(self._signals.to_raw(np.array([0.0, 1.0]), signal))
        if not self._trials:
            return math.nan, math.nan
        if kind in ("constant", "state", "empty"):  # No size: another value is caught, or is not.
            if fault != "offset":
                return math.nan, math.nan
            delays = [self._delay(trial, signal, "swap", 0) for trial in self._trials]
            if delays.count(None) > allowed_misses(len(delays)):
                return math.inf, math.nan
            return 0.0 if kind == "constant" else math.nan, _median(delays)

        def size(level: int) -> float:
            return float(deviation * 2 ** (level / STEPS))

        def caught(trial: Trial, level: int) -> bool:
            return self._delay(trial, signal, fault, size(level)) is not None

        level = smallest_level(caught, self._trials, LEVELS, 0)
        if level not in LEVELS:
            return math.inf, math.nan
        some = self._trials[:: max(len(self._trials) // _DELAY_TRIALS, 1) | 1]  # Of both signs.
        return size(level), _median([self._delay(one, signal, fault, size(level)) for one in some])

    def _row(self, signal: int, faults: Sequence[str]) -> list[object]:
        found = [self._found.get((signal, fault)) for fault in faults]
        blind, note = self._verdict(signal) if (signal, "offset") in self._found else (False, "")
        if untried := [fault for fault, pair in zip(faults, found, strict=True) if pair is None]:
            note = "; ".join(filter(None, [note, f"{NOT_TRIED}: {', '.join(untried)}"]))
        return [*(part for pair in found for part in pair or (math.nan, math.nan)), blind, note]

    def _verdict(self, signal: int) -> tuple[bool, str]:
        """Whether the detector is blind to an offset in this signal, and the reason or a remark.

        It is blind if the offset must be larger than the whole range of the signal's normal
        values: a pair of limits, with no model at all, would then do better.
        """
        data, kind = self._excerpt.data, self._signals.kinds[signal]
        offset, read = self._found[signal, "offset"][0], data.observed[:, signal]
        if kind == "empty":
            return True, "it had no value in training"
        if not self._trials:
            return False, "unknown: every trial is in alarm without a fault"
        if math.isinf(offset) and not all(read[trial.rows].any() for trial in self._trials):
            return True, f"it goes {self.horizon} rows and more without a value"
        if kind in ("constant", "state"):
            what = "constant: another value" if kind == "constant" else "a text state: a wrong one"
            return math.isinf(offset), f"{what} is {'not ' * math.isinf(offset)}caught"
        if math.isinf(offset):
            return True, f"no offset is caught reliably: {self._reason(signal)}"
        transform, values = self._signals.transforms[signal], data.values[read, signal]
        # A trend has no range of its own, and an angle's may straddle the ends of its scale.
        span = np.ptp(values) * self._signals.scale[signal]
        if transform == "log":
            span = np.ptp(self._signals.to_raw(values, signal))
        if offset > span and transform != "trend":
            return (
                True,
                f"only an offset over its whole normal range is caught: {self._reason(signal)}",
            )
        return False, "a counter: sizes are of its increase per row" * (transform == "counter")

    def _reason(self, signal: int) -> str:
        """What the graph says of a signal that the detector is blind to."""
        links = [link for link in self.pipeline.graph.links if link.source != link.target]
        if any(link.target == self._signals.names[signal] for link in links):
            return "its parents do not predict it steadily"
        return "no other signal explains it" if links else "the method allows it wide limits"


def _median(delays: list[int | None]) -> float:
    known = [delay for delay in delays if delay is not None]
    return float(np.median(known)) if known else math.nan
