"""One signal's regression: which inputs it keeps, and their joint Gaussian with it."""

from typing import NamedTuple

import numpy as np

from cgad.core.series import Array

Cell = tuple[int, int]
"""A signal's position and a lag."""

FOLDS = 5
MOST_CANDIDATES = 64
MOST_INPUTS = 24
ROWS_PER_INPUT = 8
LEVERAGE = 4.0
"""A row with a value beyond this many deviations weighs no more than one at that distance."""


class Table(NamedTuple):
    """The training data, laid out for gathering a few signals at a time."""

    values: Array
    """[signals, rows]"""
    observed: Array
    """[signals, rows]"""
    age: Array
    """[rows], the earlier rows in the same run."""
    noise: Array
    """[signals], the deviation of the error that any reading may have."""
    binary: Array
    """[signals]"""

    def known(self, cell: Cell) -> Array:
        """[rows], where a cell lies inside the run and is no gap."""
        signal, lag = cell
        return np.roll(self.observed[signal], lag) & (self.age >= lag)

    def column(self, cell: Cell, rows: Array) -> Array:
        return self.values[cell[0], rows - cell[1]]


class Regression(NamedTuple):
    cells: list[Cell]
    """The target, then its inputs."""
    mean: Array
    """[1 + FOLDS, cells]: from all rows, then without each fold."""
    precision: Array
    """[1 + FOLDS, cells, cells], likewise."""


def fold_of(rows: Array, length: int) -> Array:
    """The fold of each row. Folds are unbroken, since neighbouring rows are alike."""
    return rows * FOLDS // length


def alone(target: int) -> Regression:
    """No inputs: the residual is the prepared value."""
    return Regression([(target, 0)], np.zeros((1 + FOLDS, 1)), np.ones((1 + FOLDS, 1, 1)))


def regress(table: Table, target: int, inputs: list[Cell], min_gain: float) -> Regression:
    """Regress a signal on those of ``inputs`` that are worth their risk."""
    if table.observed[target].sum() < ROWS_PER_INPUT:
        return alone(target)
    cells = [(target, 0), *inputs]
    if len(inputs) > MOST_CANDIDATES:
        cells = _most_correlated(table, cells)
    cells, rows = _complete_rows(table, cells)
    signals = np.array([signal for signal, _ in cells])
    moments = _moments(np.array([table.column(cell, rows) for cell in cells]), rows, table, signals)
    mean = moments[:, -1, :-1] / moments[:, -1:, -1]
    covariance = moments[:, :-1, :-1] / moments[:, -1:, -1:] - mean[:, :, None] * mean[:, None]
    # Reading errors act as a ridge, so that no weight rests on digits that may not be there.
    covariance += np.diag(table.noise[signals] ** 2)
    kept = _prune(covariance[0], signals == target, min_gain)
    precision = np.linalg.inv(covariance[:, kept][:, :, kept])
    return Regression([cells[at] for at in kept], mean[:, kept], precision)


def _most_correlated(table: Table, cells: list[Cell]) -> list[Cell]:
    rows = np.flatnonzero(table.observed[cells[0][0]])
    rows = rows[:: 1 + len(rows) // 5000]
    target = table.column(cells[0], rows).clip(-LEVERAGE, LEVERAGE)
    strength = [
        abs(target @ table.column((signal, min(lag, len(table.age))), rows)) / len(rows)
        for signal, lag in cells[1:]
    ]
    best = np.argsort(-np.round(strength, 9), kind="stable")[:MOST_CANDIDATES]
    return [cells[0], *(cells[1 + at] for at in np.sort(best))]


def _complete_rows(table: Table, cells: list[Cell]) -> tuple[list[Cell], Array]:
    """The rows with every cell known, giving up the emptiest inputs until there are enough."""
    known = np.array([table.known(cell) for cell in cells])
    known &= known[0]
    counts = known.sum(axis=1)
    kept = list(np.argsort(-counts, kind="stable"))
    while True:
        rows = np.flatnonzero(known[kept].all(axis=0))
        if len(kept) == 1 or len(rows) >= max(ROWS_PER_INPUT * len(kept), counts[0] / 20):
            return [cells[at] for at in sorted(kept)], rows
        kept.pop()


def _moments(columns: Array, rows: Array, table: Table, signals: Array) -> Array:
    """Weighted sums of products of the cells and a constant: over all rows, then less each fold."""
    reach = np.abs(columns[~table.binary[signals]]).max(axis=0, initial=LEVERAGE)
    columns = np.vstack([columns, np.ones(len(rows))]) * (LEVERAGE / reach)
    edges = np.searchsorted(fold_of(rows, len(table.age)), np.arange(1, FOLDS))
    parts = np.split(columns, edges, axis=1)
    sums = np.array([part @ part.T for part in parts])
    total = sums.sum(axis=0)
    # A signal recorded almost only within one fold has nothing else to be learnt from.
    others = [
        total - own if part.shape[1] <= len(rows) / 2 else total
        for part, own in zip(parts, sums, strict=True)
    ]
    return np.array([total, *others])


def _prune(covariance: Array, own: Array, min_gain: float) -> list[int]:
    """Drop, one by one, the parent whose loss raises the residual variance least.

    A weak parent explains little, yet hands all its own faults and drift on to the child.
    """
    kept = list(range(len(covariance)))
    while not own[kept].all():
        precision = np.linalg.inv(covariance[np.ix_(kept, kept)])
        gain = precision[0] ** 2 / (precision[0, 0] * precision.diagonal())
        # Rounded, so that a change of unit cannot tip the choice between twins.
        gain = np.where(own[kept], np.inf, gain.round(9))
        if gain.min() >= min_gain and len(kept) <= 1 + MOST_INPUTS:
            break
        del kept[gain.argmin()]
    return kept
