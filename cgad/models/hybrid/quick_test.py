"""Whether a network has anything to learn, told in closed form and without torch.

A ridge regression on fixed random features stands in for the network.
"""

import numpy as np

from cgad.core.series import Array
from cgad.models.density.inputs import WINDOW
from cgad.models.density.start import whitening
from cgad.models.hybrid.candidates import CVAE, Candidates, Member
from cgad.models.hybrid.table import LEAST_ROWS, TrainingTable
from cgad.stats.regression import Regression
from cgad.stats.validation import held_out_gain
from cgad.stats.views import MECHANISM

_LEAST_GAIN = 0.15
"""The log ratio of squared errors to pass. It is half of what a network must reach, since fixed
features do worse than learnt ones."""
_CLOSE = 0.75
"""A kind is trained if it has this share of the better kind's gain."""
_FITTED, _TESTED = 2000, 1000
"""The most rows, which keeps a test to some milliseconds."""
_FEATURES = 64
_MIXED = 3
"""Inputs to a random feature. A mix of all would dilute an interaction of two."""
_RIDGE = 0.01
"""Added to the variance of features whose own is of order one."""


def promising(
    table: TrainingTable, kinds: dict[str, Candidates], seed: int
) -> dict[str, Candidates]:
    """The candidates that pass, each under the kinds that the test points to.

    What passes given the parents passes with the own past too. That view leaves the change in the
    same function from row to row, which fixed features follow less well than a network.
    """
    gains = {kind: _gains(table, kind, own, seed) for kind, own in kinds.items()}
    least = {
        member: max(_LEAST_GAIN, *(_CLOSE * own.get(member, 0.0) for own in gains.values()))
        for member in table.members
    }
    passed = {(kind, *x) for kind, own in gains.items() for x in own if own[x] >= least[x]}
    passed |= {(kind, MECHANISM, target) for kind, _, target in passed}
    return {
        kind: {member: cells for member, cells in own.items() if (kind, *member) in passed}
        for kind, own in kinds.items()
    }


def _gains(
    table: TrainingTable, kind: str, candidates: Candidates, seed: int
) -> dict[Member, float]:
    gains = dict.fromkeys(candidates, 0.0)
    for member, place in zip(candidates, table.places(candidates), strict=True):
        inputs = table.inputs({member: candidates[member]})
        (fitted,) = inputs.samples(table.data, ~table.held_out, _FITTED)
        (tested,) = inputs.samples(table.data, table.held_out, _TESTED)
        if min(len(fitted), len(tested)) < LEAST_ROWS:
            continue
        sample, count = np.hstack([fitted.T, tested.T]), len(fitted)
        # Like a network, the features do not extrapolate.
        cells = sample[:-1].clip(fitted.min(axis=0)[:-1, None], fitted.max(axis=0)[:-1, None])
        cells -= cells[:, :count].mean(axis=1, keepdims=True)
        random = np.random.default_rng(seed)
        if kind == CVAE:
            cells = whitening(cells[:, :count] @ cells[:, :count].T / count) @ cells
            features = [cells, _hinges(cells, random)]
        else:
            features = _of_history(cells, random)
        sample = np.vstack([sample[-1:], *features])
        after = Regression.fit(sample[:, :count], _RIDGE).residuals(sample[:, count:])
        errors = np.square([sample[0, count:], after]) + table.floor[place] ** 2
        gains[member] = held_out_gain(errors[0], errors[1])
    return gains


def _hinges(cells: Array, random: np.random.Generator) -> Array:
    """[features, rows]: |w x + b|, each of a few of the [inputs, rows]."""
    chosen = random.random((_FEATURES, len(cells))).argsort(axis=1) < _MIXED
    weights = random.normal(size=chosen.shape) * chosen
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.abs(weights @ cells + random.normal(0, 0.7, (_FEATURES, 1)))


def _of_history(cells: Array, random: np.random.Generator) -> list[Array]:
    """The windows themselves, and each one's extremes, activity and bends over recent spans."""
    windows = cells.reshape(-1, WINDOW, cells.shape[1])
    steps = np.abs(np.diff(windows, axis=1))
    features = [cells]
    for span in (WINDOW // 8, WINDOW // 4, WINDOW // 2, WINDOW):
        recent = windows[:, :span]
        features += [recent.max(axis=1), recent.min(axis=1), steps[:, :span].mean(axis=1)]
        filters = random.normal(0, span**-0.5, (4, span))
        features += [np.abs(recent).mean(axis=1), *np.abs(filters @ recent)]
    return features
