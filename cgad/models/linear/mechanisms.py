"""The fitted mechanisms of all signals, applied to the rows of a run."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from cgad.core.evidence import Evidence
from cgad.core.series import Array, Rows, StateDict
from cgad.models.linear.clock import CLOCKS, CYCLE, Clock
from cgad.models.linear.noise import Noise
from cgad.models.linear.terms import MEMORY, Terms
from cgad.stats.jit import check_memory, compiled, readable
from cgad.stats.stacked import StackedRegressions
from cgad.stats.views import PARENTS, PAST

_STORED = ("sizes", "cells", "mean", "precision")
_NOTHING = np.empty((0, 0))
ROUNDING = (12**-0.5, 4.0)
"""What a rounding step counts as, in deviations. It is that of a uniform error in a signal that
moves by many steps a row. In one that stands still, half a step lasts, and must stay within two
deviations of a mean of 256 rows."""


class Residuals(NamedTuple):
    """What the regressions leave of some rows, in prepared units."""

    values: Array
    """[rows, views, signals]"""
    expected: Array
    """[rows, views, signals]"""
    variances: Array
    """[2, rows, views, signals], relative to the usual: of one row, and within a long mean."""
    complete: Array
    """[rows, views, signals], whether every input was known."""
    rounded: Array
    """[rows, signals], as in ``Evidence``."""

    def evidence(self) -> Evidence:
        return Evidence(
            self.values / np.sqrt(self.variances[1]),
            self.expected[:, PARENTS],
            widening=np.sqrt(self.variances[0, :, PARENTS]),
            rounded=self.rounded,
        )


@dataclass(frozen=True)
class Mechanisms:
    """A regression for each view and signal, on a table of ``width`` signals.

    If there are terms, the table has the clock's columns and then the terms' after the signals'.
    """

    width: int
    regressions: StackedRegressions
    noise: Noise
    terms: Terms = field(default_factory=lambda: Terms.of([]))
    clock: Clock = field(default_factory=Clock)

    @cached_property
    def reach(self) -> int:
        """The longest lag of any input."""
        lags = (self.regressions.variables[..., 1], self.terms.variables[..., 1])
        return int(max(part.max(initial=0) for part in lags))

    @cached_property
    def views(self) -> int:
        return len(self.regressions.sizes) // self.width

    @cached_property
    def columns(self) -> int:
        return self.width + (CLOCKS + len(self.terms.kinds) if len(self.terms.kinds) else 0)

    @cached_property
    def needs_times(self) -> bool:
        """Whether a term reads the hour, the day or the week."""
        sources = self.terms.variables[:, 0, 0] - self.width
        return bool(((sources >= 0) & (sources < CYCLE)).any())

    def widen(
        self, rows: Rows, history: int, state: StateDict, fit: int = 0
    ) -> tuple[Array, Array]:
        """The table and its known cells, [history + rows, columns], for the next rows of a run."""
        if "values" not in state:
            state.update(values=np.zeros((history, self.columns)), age=0)
            state["observed"] = np.zeros((history, self.columns), dtype=bool)
        values, observed, times = rows[:3]
        count, terms, clock = len(values), len(self.terms.kinds), _NOTHING
        check_memory(past := state["values"], (history, self.columns))
        check_memory(seen := state["observed"], past.shape)
        if values.shape != (count, self.width) or observed.shape != values.shape:
            raise ValueError("the rows do not match the mechanisms")
        if terms:
            clock = self.clock.columns(values, observed, times, state.setdefault("clock", {}))
        # Column by column in memory, which is how the terms and the regressions read it.
        columns = np.empty((self.columns, history + count))
        flags = np.empty(columns.shape, dtype=bool)
        _lay_out(past, seen, values, observed, clock, columns, flags)
        table, known = columns.T, flags.T
        if terms:
            if "terms" not in state:
                state["terms"] = np.zeros((terms, MEMORY))
            memory = state["terms"].reshape(terms, MEMORY)
            self.terms.fill(table, known, *_ages_and_fits(state["age"], count, fit), memory)
        state["age"] = min(state["age"] + count, history + 1)
        state["values"], state["observed"] = table[count:].copy(), known[count:].copy()
        return table, known

    def residuals(self, rows: Rows, table: Array, known: Array, state: StateDict) -> Residuals:
        """The residuals of ``rows``, the last of ``table``, and how wide each is."""
        stack, shape = self.regressions, (len(rows.values), self.views, self.width)
        residuals, shrink = stack.residuals(table, known, len(rows.values))
        expected = rows.values[:, None] - residuals.reshape(shape)
        now = (table[-shape[0] :], known[-shape[0] :], expected.reshape(residuals.shape))
        variances = self.noise.variances(*now, shrink, self._unknown(state))
        rounded, added = self._rounding(rows)
        if len(added):
            variances += added
        parts = residuals.reshape(shape), expected, variances.reshape(2, *shape)
        return Residuals(*parts, shrink.reshape(shape) == 1, rounded)

    def evidence(self, rows: Rows, table: Array, known: Array, state: StateDict) -> Evidence:
        """``residuals(...).evidence()``, without the arrays in between."""
        shape = rows.values.shape
        residuals, shrink = self.regressions.residuals(table, known, shape[0])
        (rounded, added), expected, widening = (
            self._rounding(rows),
            np.empty(shape),
            np.empty(shape),
        )
        self.noise.even_out(
            table.T, known.T, residuals, shrink, added, self._unknown(state), expected, widening
        )
        evened = residuals.reshape(shape[0], self.views, self.width)
        return Evidence(evened, expected, None, None, None, widening, rounded)

    def _unknown(self, state: StateDict) -> Array:
        if (unknown := state.get("unknown")) is None:
            unknown = state["unknown"] = np.zeros(len(self.regressions.sizes))
        return unknown

    def _rounding(self, rows: Rows) -> tuple[Array, Array]:
        """``Evidence.rounded``, and [rows or none, regressions], the variance that it adds."""
        if rows.rounding is None:
            return np.zeros(rows.values.shape, dtype=np.float32), _NOTHING
        variances = self.regressions.variances
        steps = rows.rounding / variances.reshape(self.views, -1)[PAST] ** 0.5
        errors = (rows.rounding * np.clip(steps, *ROUNDING)) ** 2
        added = np.ascontiguousarray(errors @ self._carried / variances)
        return rows.rounding.astype(np.float32), added

    def reading_noise(self, noise: Array) -> Array:
        """[views, signals], the deviation of a residual from independent errors in the signals."""
        return np.sqrt(noise**2 @ self._carried).reshape(self.views, -1)

    @cached_property
    def _carried(self) -> Array:
        """[signals, regressions], how much of a signal's error variance reaches a residual."""
        from scipy.sparse import coo_array

        stack = self.regressions
        at, slot = np.nonzero(stack.variables[..., 0] < self.width)
        cells = (stack.weights[at, slot] ** 2, (stack.variables[at, slot, 0], at))
        return coo_array(cells, shape=(self.width, len(stack.sizes))).tocsr()

    def state_dict(self) -> StateDict:
        return {
            **dict(zip(_STORED, self.regressions, strict=True)),
            "noise": self.noise._asdict(),
            "terms": self.terms._replace(values=self.terms.values[:1])._asdict(),
            "clock": self.clock.state_dict(),
        }

    @classmethod
    def load(cls, stored: StateDict, width: int) -> Self:
        """Format 1 is the case with no terms and even noise."""
        stack = StackedRegressions(*(stored[key] for key in _STORED))
        count, most = stack.mean.shape
        self = cls(width, stack, Noise.even(count))
        if "terms" in stored:
            parts = Noise(**stored["noise"]), Terms(**stored["terms"]), Clock.load(stored["clock"])
            self = cls(width, stack, *parts)
        # The compiled loops trust these, so a damaged folder must not get that far.
        shapes = [(count,), (count, most, 2), (count, most), (count, most, most)]
        shapes += [part.shape for part in Noise.even(count)]
        if not (
            [part.shape for part in (*stack, *self.noise)] == shapes
            and count == self.views * width > PAST * width
            and ((stack.sizes >= 1) & (stack.sizes <= most)).all()
            and ((stack.variables >= 0) & (stack.variables[..., :1] < self.columns)).all()
            and ((self.noise.drivers >= -2) & (self.noise.drivers < width)).all()
            and ("terms" not in stored or self.terms.check(width + CLOCKS, self.reach))
        ):
            raise ValueError("its linear mechanisms do not match its signals")
        return self


@lru_cache(maxsize=8)
def _ages_and_fits(age: int, rows: int, fit: int) -> tuple[Array, Array]:
    return np.arange(age, age + rows), np.full(rows, fit)


_CELLS = f"{readable('f8', 2)}, {readable('b1', 2)}"


@compiled(f"void({_CELLS}, {_CELLS}, f8[:, ::1], f8[:, ::1], b1[:, ::1])")
def _lay_out(
    past: Array,
    seen: Array,
    values: Array,
    observed: Array,
    clock: Array,
    columns: Array,
    known: Array,
) -> None:
    """Fill [columns, rows] with the past, and then the signals and the clock; 0 for a NaN of it."""
    top, width = len(past), values.shape[1]
    for at in range(len(columns)):
        for row in range(top):
            columns[at, row], known[at, row] = past[row, at], seen[row, at]
    for at in range(width):
        for row in range(len(values)):
            columns[at, top + row], known[at, top + row] = values[row, at], observed[row, at]
    for at in range(clock.shape[1]):
        for row in range(len(clock)):
            finite = known[width + at, top + row] = np.isfinite(clock[row, at])
            columns[width + at, top + row] = clock[row, at] if finite else 0.0
