"""What a report shows beside the scores: the readings, and what they would have been."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cgad.core.series import Array, Rows, StateDict
from cgad.diagnosis.counterfactual import BAND, counterfactual, lasting_slopes
from cgad.diagnosis.findings.units import Units
from cgad.io.table import Table
from cgad.pipeline import Pipeline

MARGIN = 64
"""The fewest rows shown on either side of an incident."""
BLOCK_CELLS = 1_000_000


class Question(NamedTuple):
    """An incident, by its rows in the table."""

    start: int
    end: int
    broken: list[str]
    plotted: list[str]


class Answer(NamedTuple):
    """The rows round an incident. The arrays are [rows, plotted], in the user's units."""

    rows: slice
    expected: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Backdrop:
    pipeline: Pipeline
    preset: str
    table: Table
    first_row: int
    """The position of these rows in their stream."""

    @cached_property
    def units(self) -> Units:
        return Units.of(self.pipeline.preparer)

    @cached_property
    def readings(self) -> Array:
        """[rows, signals] in the user's units, NaN in a gap; text states as their codes."""
        return self.pipeline.preparer.shown(self.table)

    @cached_property
    def bounds(self) -> Array:
        """The first row of each run, and then the number of rows."""
        return np.unique([0, *self.table.starts, len(self.table)]).clip(0, len(self.table))

    def counterfactuals(self, questions: Sequence[Question], normal: Array) -> Iterator[Answer]:
        """For incidents in time order. ``normal`` marks the cells known to be healthy.

        The model has a long memory, so it is run on from the start of each run, and each incident
        branches off from a copy of its state.
        """
        windows = [self._window(question) for question in questions]
        states: dict[int, StateDict] = {}
        state: StateDict = {}
        run, at = -1, 0
        for first in sorted({window.start for window in windows}):
            if (begin := self.bounds[self.bounds <= first][-1]) != run:
                run, at, state = begin, begin, {}
            rows = slice(at, first)
            self._expect(rows, state, self._values[rows], self._observed[rows])
            at, states[first] = first, deepcopy(state)
        for question, window in zip(questions, windows, strict=True):
            yield self._answer(question, window, states[window.start], normal[window])

    @cached_property
    def _slopes(self) -> Array:
        return lasting_slopes(self.pipeline.diagnoser.mechanisms)

    @cached_property
    def _prepared(self) -> tuple[Array, Array]:
        data = self.pipeline.preparer.prepare([self.table])
        return data.values, data.observed

    @property
    def _values(self) -> Array:
        return self._prepared[0]

    @property
    def _observed(self) -> Array:
        return self._prepared[1]

    def _window(self, question: Question) -> slice:
        """The incident and a margin, within the runs that it lies in."""
        margin = max(MARGIN, (question.end - question.start) // 4)
        first = self.bounds[self.bounds <= min(question.start, len(self.table) - 1)][-1]
        end = self.bounds[self.bounds >= max(question.end, first + 1)][0]
        return slice(max(question.start - margin, first), min(question.end + margin, end))

    def _expect(
        self, rows: slice, state: StateDict, values: Array, observed: Array
    ) -> tuple[Array, Array]:
        """``Evidence.expected`` and ``widening`` for these rows, given these values in them."""
        mechanisms = self.pipeline.diagnoser.mechanisms
        model = self.pipeline.model if mechanisms.scored else mechanisms.model
        expected, widening = np.empty(values.shape), np.ones(values.shape)
        block, starts = max(BLOCK_CELLS // values.shape[1], 1), self.bounds - rows.start
        starts = starts[(starts >= 0) & (starts < len(values))]
        cuts = sorted({*starts, *range(0, len(values), block), len(values)})
        for part in map(slice, cuts, cuts[1:]):
            if part.start in starts:
                state.clear()
            clock = None if self.table.clock is None else self.table.clock[rows][part]
            evidence = model.apply(Rows(values[part], observed[part], clock), state)
            expected[part] = evidence.expected
            if evidence.widening is not None:
                widening[part] = evidence.widening
        return expected, widening

    def _answer(self, question: Question, rows: slice, state: StateDict, normal: Array) -> Answer:
        def expect(values: Array, observed: Array) -> tuple[Array, Array]:
            return self._expect(rows, deepcopy(state), values, observed)

        names, start = self.units.signals.names, question.start - rows.start
        found = counterfactual(
            self.pipeline.diagnoser.mechanisms,
            self._slopes,
            expect,
            self._values[rows],
            self._observed[rows],
            np.isin(names, question.broken),
            normal,
            slice(start, question.end - rows.start),
        )
        plotted = [names.index(name) for name in question.plotted]
        lines = (found.expected + side * BAND * found.deviation for side in (0, -1, 1))
        return Answer(rows, *map(partial(self._in_units, plotted), lines))

    def _in_units(self, plotted: list[int], prepared: Array) -> Array:
        return np.array([self.units.raw(at, prepared[:, at]) for at in plotted]).T
