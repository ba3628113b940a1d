"""One signal's regression: which rows it is fitted to, and which inputs it keeps."""

from typing import NamedTuple

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core.series import Array, Runs
from cgad.stats.regression import FOLDS, Regression, Variable, fold_of, lagged
from cgad.stats.sampling import thin

MOST_CANDIDATES, MOST_INPUTS = 64, 24
"""Bounds on the work for a dense graph: the inputs tried, and those kept."""
ROWS_PER_INPUT = 8
"""About the usual rule of thumb for least squares."""
LEVERAGE = 4.0
"""A row with a value beyond this many deviations weighs no more than one at that distance."""

Fit = tuple[list[Variable], Regression]
"""The target and then its inputs; and their regression on all rows, then without each fold."""


class Table(NamedTuple):
    """The training data, in column order so that a few signals are gathered quickly."""

    values: Array
    """[rows, signals]"""
    observed: Array
    """[rows, signals]"""
    age: Array
    """[rows], the earlier rows in the same run."""
    noise: Array
    """[signals], the deviation of the error that any reading may have."""
    binary: Array
    """[signals]"""
    fits: Array
    """[rows], the number of the fit that leaves each row's fold out."""

    def known(self, variable: Variable) -> Array:
        """[rows], where a lagged variable lies inside the run and is no gap."""
        signal, lag = variable
        return np.roll(self.observed[:, signal], lag) & (self.age >= lag)


def reading_noise(data: Runs, config: LinearConfig) -> Array:
    """[signals], the error that any reading is taken to have.

    A level that sums its inputs, such as a tank's, ranges over thousands of its own noise. So
    with terms a signal is trusted to 3% of its change from row to row, if that is finer.
    """
    noise = data.signals.reading_noise(config.tolerance)
    if config.tolerance or not config.terms:
        return noise
    rows = thin(np.flatnonzero(data.age() > 0), 8000)
    steps = np.abs(data.values[rows] - data.values[rows - 1])
    usual = np.median(steps, axis=0) if len(rows) else np.zeros(len(noise))
    return np.where(usual > 0, np.clip(0.03 * usual, noise / 30, noise), noise)


def alone(target: int) -> Fit:
    """No inputs: the residual is the prepared value."""
    return [(target, 0)], Regression(np.zeros((1 + FOLDS, 1)), np.ones((1 + FOLDS, 1, 1)))


def regress(table: Table, target: int, inputs: list[Variable], min_gain: float) -> Fit:
    """Regress a signal on those of ``inputs`` that are worth their risk."""
    if table.observed[:, target].sum() < ROWS_PER_INPUT:
        return alone(target)
    variables = [(target, 0), *inputs]
    if len(inputs) > MOST_CANDIDATES:
        variables = _most_correlated(table, variables)
    variables, rows = _complete_rows(table, variables)
    signals = np.array([signal for signal, _ in variables])
    sample = lagged(table.values, variables, rows)
    reach = np.abs(sample[~table.binary[signals]]).max(axis=0, initial=LEVERAGE)
    # Reading errors act as a ridge, so that no weight rests on digits that may not be there.
    fits = Regression.fit(
        sample, table.noise[signals] ** 2, (LEVERAGE / reach) ** 2, fold_of(rows, len(table.age))
    )
    kept = _prune(fits.covariance[0], signals == target, min_gain)
    return [variables[at] for at in kept], fits.keeping(kept)


def _most_correlated(table: Table, variables: list[Variable]) -> list[Variable]:
    rows = np.flatnonzero(table.observed[:, variables[0][0]])
    rows = rows[:: 1 + len(rows) // 5000]
    target = table.values[rows, variables[0][0]].clip(-LEVERAGE, LEVERAGE)
    strength = [
        abs(target @ table.values[rows - min(lag, len(table.age)), signal]) / len(rows)
        for signal, lag in variables[1:]
    ]
    best = np.argsort(-np.round(strength, 9), kind="stable")[:MOST_CANDIDATES]
    return [variables[0], *(variables[1 + at] for at in np.sort(best))]


def _complete_rows(table: Table, variables: list[Variable]) -> tuple[list[Variable], Array]:
    """The rows with every variable known, giving up the emptiest inputs until there are enough."""
    known = np.array([table.known(variable) for variable in variables])
    known &= known[0]
    counts = known.sum(axis=1)
    kept = list(np.argsort(-counts, kind="stable"))
    while True:
        rows = np.flatnonzero(known[kept].all(axis=0))
        if len(kept) == 1 or len(rows) >= max(ROWS_PER_INPUT * len(kept), counts[0] / 20):
            return [variables[at] for at in sorted(kept)], rows
        kept.pop()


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
