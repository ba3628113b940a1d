"""Derived inputs. Each is one more column, so the regression on them stays linear.

A term is unknown wherever it cannot be trusted, and the regression then does without it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from cgad.core.series import Array
from cgad.stats.jit import compiled
from cgad.stats.regression import FOLDS, Variable

FILTER, TABLE, ANGLE = range(3)
NO_VARIABLE = (-1, 0)
MEMORY = 4
"""What a filter remembers: its output, its confidence, its last input and the length of a gap."""


class Term(NamedTuple):
    """One derived column, from the lagged variables x (``source``) and y (``other``).

    FILTER is the first-order response m += a (x - m). ``settings`` are a, the range of x that is
    believed, and the share of m that may come from anything else: the time before the run, a
    gap, or a reading outside that range.

    TABLE is f(x), or f(x) y, with f linear between ``knots``. It is unknown outside them and
    where f is NaN. ``values`` is [1 + FOLDS, knots], fitted on all rows and without each fold.

    ANGLE is x, moved by whole turns to lie nearest y less the usual difference. ``settings`` are
    the turn and that difference.
    """

    kind: int
    source: Variable
    other: Variable = NO_VARIABLE
    settings: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    knots: Array = np.zeros(0)
    values: Array = np.zeros((1 + FOLDS, 0))


class Terms(NamedTuple):
    """Terms packed for the compiled loop. They fill the last columns of a table, in order."""

    kinds: Array
    """[terms]"""
    variables: Array
    """[terms, 2, 2]: source and other, by column and lag."""
    settings: Array
    """[terms, 4]"""
    ends: Array
    """[terms + 1], where each term's knots begin."""
    knots: Array
    values: Array
    """[fits, all knots]"""

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Self:
        return cls(
            np.array([term.kind for term in terms], dtype=np.int64),
            np.array([term[1:3] for term in terms], dtype=np.int64).reshape(-1, 2, 2),
            np.array([term.settings for term in terms], dtype=float).reshape(-1, 4),
            np.cumsum([0, *(len(term.knots) for term in terms)]),
            np.concatenate([[], *(term.knots for term in terms)]),
            np.hstack([np.zeros((1 + FOLDS, 0)), *(term.values for term in terms)]),
        )

    def fill(self, table: Array, known: Array, age: Array, fits: Array, memory: Array) -> None:
        """Work out the terms, in place, in the last ``len(age)`` rows of [rows, columns].

        ``age`` counts each row's earlier rows in its run, and ``fits`` says which fit of the
        tables it gets. ``memory`` is [terms, MEMORY], zero at first.
        """
        if len(self.kinds):
            _fill(table, known, age, fits, memory, *self)

    def check(self, first: int, history: int) -> bool:
        """Whether the compiled loop can trust these arrays, if the terms begin at ``first``."""
        count, (columns, lags) = len(self.kinds), self.variables.transpose(2, 1, 0)
        shapes = [(count,), (count, 2, 2), (count, 4), (count + 1,), (self.ends[-1],)]
        return bool(
            [part.shape for part in self] == [*shapes, (1, self.ends[-1])]
            and self.ends[0] == 0
            and (np.diff(self.ends) >= 2 * (self.kinds == TABLE)).all()
            and ((columns >= [[0], [-1]]) & (columns < first + np.arange(count))).all()
            and ((lags >= 0) & (lags <= history)).all()
        )


# One signature for every memory layout, so that it is compiled once.
@compiled(
    "void(f8[:, :], b1[:, :], i8[:], i8[:], f8[:, :], i8[:], i8[:, :, :], f8[:, :], i8[:], f8[:],"
    " f8[:, :])",
    error_model="numpy",
)
def _fill(
    table: Array,
    known: Array,
    age: Array,
    fits: Array,
    memory: Array,
    kinds: Array,
    variables: Array,
    settings: Array,
    ends: Array,
    knots: Array,
    values: Array,
) -> None:
    first = len(table) - len(age)
    for term in range(len(kinds)):
        column = table.shape[1] - len(kinds) + term
        (source, lag), (other, other_lag) = variables[term, 0], variables[term, 1]
        mean, confidence, held, gap = memory[term]
        kind, (rate, low, high, tolerance) = kinds[term], settings[term]
        left, begin, end = ends[term], ends[term], ends[term + 1] - 1
        kind, (rate, low, high, tolerance) = kinds[term], settings[term]
        for at in range(len(age)):
            row, x, y, out, seen = first + at, 0.0, 1.0, 0.0, age[at] >= max(lag, other_lag)
            if seen:
                x, seen = table[row - lag, source], known[row - lag, source]
                if other >= 0:
                    y, seen = table[row - other_lag, other], seen and known[row - other_lag, other]
            if kind == FILTER:
                seen = seen and low <= x <= high
                confidence = 0.0 if age[at] == 0 else confidence
                held, gap = (x, 0.0) if seen else (held, gap + 1)
                mean = mean + rate * (held - mean) if confidence > 0 else held
                # A gap that is short beside the time constant is bridged by the last reading.
                trusted = seen or (confidence > 0 and gap * rate < 0.1)
                confidence = max(confidence + rate * (trusted - confidence), 1e-30 * confidence)
                out, seen = mean, confidence >= 1 - tolerance
            elif kind == ANGLE:
                turn, usual = settings[term, 0], settings[term, 1]
                out = x + turn * np.rint((y - usual - x) / turn)
            elif seen and knots[begin] <= x <= knots[end]:
                if not knots[left] <= x < knots[left + 1]:
                    left, count = begin, end - begin
                    while count > 1:  # A bisection without branches, and without a slice.
                        half = count // 2
                        left, count = left + half * (knots[left + half] <= x), count - half
                share, out = (x - knots[left]) / (knots[left + 1] - knots[left]), 0.0
                out += (1 - share) * values[fits[at], left] if share < 1 else 0.0
                out += share * values[fits[at], left + 1] if share > 0 else 0.0
                out, seen = out * y, out == out
            else:
                seen = False
            table[row, column], known[row, column] = out if seen else 0.0, seen
        memory[term, 0], memory[term, 1], memory[term, 2], memory[term, 3] = (
            mean,
            confidence,
            held,
            gap,
        )
