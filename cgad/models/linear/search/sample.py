"""The rows on which the inputs of one signal are compared, and the comparison."""

from typing import NamedTuple

import numpy as np

from cgad.core.series import Array
from cgad.models.linear.regression import Table
from cgad.models.linear.terms import MEMORY, NO_VARIABLE, Term, Terms
from cgad.stats.ewma import ewma
from cgad.stats.regression import Regression, Variable, fold_of
from cgad.stats.validation import held_out_gain

Input = Variable | Term
KEPT_CELLS = 10_000_000
"""Bounds the memory of the filters that are kept for another look."""


class Column(NamedTuple):
    values: Array
    known: Array


class Sample:
    """Some rows of one target, and any lagged variable or term on those rows.

    Columns past the table's own are ``terms``, which all samples share and add to.
    """

    def __init__(self, table: Table, terms: list[Term], target: int, rows: Array) -> None:
        self.table, self.terms, self.target, self.rows = table, terms, target, rows
        self.folds = fold_of(rows, len(table.age))
        self.y = table.values[rows, target]
        self.groups: dict[Variable, Array] = {}
        """For whoever sorts the rows into groups by a variable."""
        self._smoothed: dict[tuple[int, float], Array] = {}
        self._derived: dict[int, Column] = {}
        self._gathered: dict[Variable, Column] = {}

    def add(self, term: Term) -> Variable:
        """Give a term a column of its own."""
        self.terms.append(term)
        return self.table.values.shape[1] + len(self.terms) - 1, 0

    def column(self, at: int) -> Column:
        """A signal, a column of the clock or a term, on all rows of the table."""
        if (term := at - self.table.values.shape[1]) < 0:
            return Column(self.table.values[:, at], self.table.observed[:, at])
        if at not in self._derived:
            self._derived[at] = self.derive(self.terms[term])
        return self._derived[at]

    def derive(self, term: Term) -> Column:
        """A term on all rows, by the loop that scoring uses. Tables leave out each row's fold."""
        age = self.table.age
        values = np.empty((len(age), 3), order="F")
        known = np.empty(values.shape, dtype=bool, order="F")
        used = [term.source] + [term.other] * (term.other != NO_VARIABLE)
        for slot, (at, _) in enumerate(used):
            values[:, slot], known[:, slot] = self.column(at)
        other = (1, term.other[1]) if len(used) > 1 else NO_VARIABLE
        local = Terms.of([term._replace(source=(0, term.source[1]), other=other)])
        local.fill(values, known, age, self.table.fits, np.zeros((1, MEMORY)))
        return Column(values[:, 2].copy(), known[:, 2].copy())

    def smoothed(self, signal: int, time_constant: float) -> Array:
        """A quick stand-in for a filter on all rows, blind to the ends of runs. Gaps hold."""
        if (key := (signal, time_constant)) not in self._smoothed:
            if len(self._smoothed) * len(self.table.age) > KEPT_CELLS:
                self._smoothed.clear()
            if time_constant == 1:
                values, known = self.column(signal)
                if known.all():
                    return values
                self._smoothed[key] = values[np.maximum.accumulate(np.arange(len(known)) * known)]
            else:
                held = self.smoothed(signal, 1)[:, None]
                self._smoothed[key] = ewma(held, 2 * time_constant - 1, held[0].copy())[:, 0]
        return self._smoothed[key]

    def lag(self, column: Column, lag: int) -> Column:
        """A column of all rows, ``lag`` rows before each of the sample's."""
        rows = np.maximum(self.rows - lag, 0)
        known = column.known[rows] & (self.table.age[self.rows] >= lag)
        return Column(column.values[rows] * known, known)

    def __getitem__(self, given: Input) -> Column:
        if isinstance(given, Term):
            return self.lag(self.derive(given), 0)
        if given not in self._gathered:
            self._gathered[given] = self.lag(self.column(given[0]), given[1])
        return self._gathered[given]

    def design(self, inputs: list[Column]) -> tuple[Array, Array]:
        """[1 + inputs, rows], the target and the inputs; and the rows on which all are known."""
        complete = np.all([np.ones(len(self.y), dtype=bool), *(c.known for c in inputs)], axis=0)
        return np.array([self.y, *(column.values for column in inputs)]), complete

    def residuals(self, inputs: list[Column]) -> Array:
        """[rows], each by the regression that left its fold out; NaN where an input is unknown."""
        design, complete = self.design(inputs)
        residuals = np.full(len(self.y), np.nan)
        if complete.sum() > len(design):
            design, folds = design[:, complete], self.folds[complete]
            fits = Regression.fit(design, self.table.noise[self.target] ** 2, folds=folds)
            residuals[complete] = fits.residuals(design)[1 + folds, np.arange(len(folds))]
        return residuals

    def gain(self, before: Array, after: Array) -> float:
        """``held_out_gain`` in squared error, beyond the noise of a reading.

        It is 0 for a model that knows fewer than half of the rows that the other does.
        """
        both = np.isfinite(before + after)
        if 2 * both.sum() < np.isfinite(before).sum():
            return 0.0
        floor = self.table.noise[self.target] ** 2
        return held_out_gain(before[both] ** 2 + floor, after[both] ** 2 + floor)
