"""How surely the data support each link that a search found.

A link's confidence is the share of block resamples in which its partial correlation, given the
target's own past and other parents, keeps its sign and stays above a floor. Significance alone
would not do: on a long recording, measurement noise and hidden drivers make nearly every pair
significant, but the links that they add are weak, or rest on a few stretches of rows.
"""

import math
from collections.abc import Callable
from itertools import chain
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cgad.core.series import Array
from cgad.discovery.bootstrap import Bootstrap, standardised
from cgad.discovery.correlation import to_normal_scores
from cgad.discovery.problem import Edge, Problem
from cgad.stats.regression import Variable

FLOOR = 0.25
"""The floor for a source that the target's other inputs determine. What a regression gets wrong
about those inputs leaks into a source as far as it resembles them, so the floor falls with its
multiple correlation with them. The value was chosen on simulations."""
SHARE_OF_STRONGEST = 0.5
"""The floor is at most this share of the strongest link at either end, so that a signal whose
links are all weak, as in a finely sampled slow process, keeps the best of them."""
LEVEL = 0.1
"""The floor is also never under what chance gives, at the search's own significance level or
else this. A stricter one would drop true links of short recordings that a score already passed."""
_MOST_ROWS = 50_000
"""Sampling error is then under 0.005."""

Features = Callable[[Array], list[Array]]
"""What a link may be linear in: one or more functions of a [variables, rows] sample."""


class _Fit(NamedTuple):
    partial: Array
    """[1 + resamples], the partial correlation, signed so that the recording's is positive."""
    collinearity: float
    """The parent's multiple correlation with the target's inputs from other signals."""

    @property
    def floor(self) -> float:
        return FLOOR * self.collinearity


def with_confidence(
    problem: Problem, edges: list[Edge], features: Features, level: float
) -> list[Edge]:
    """The edges with their confidence. One without a direction gets the better of its two ways."""
    bootstrap, oriented = Bootstrap(problem, _MOST_ROWS), problem.parents(edges, both_ways=False)
    fits: dict[tuple[int, int, int], _Fit] = {}
    for target, parents in enumerate(problem.parents(edges, both_ways=True)):
        if parents:
            found = _fit_target(bootstrap, target, parents, oriented[target], features)
            fits |= {(source, target, lag): fit for (source, lag), fit in found.items()}
    strongest = np.zeros(problem.width)
    for (source, target, _), fit in fits.items():
        if source != target:
            strongest[[source, target]] = strongest[[source, target]].clip(fit.partial[0])
    chance = -NormalDist().inv_cdf(level / 2) / math.sqrt(len(bootstrap.rows))

    def confidence(source: int, target: int, lag: int) -> float:
        fit = fits[source, target, lag]
        relative = SHARE_OF_STRONGEST * min(strongest[source], strongest[target])
        return float(np.mean(fit.partial[1:] > max(min(fit.floor, relative), chance)))

    return [edge._replace(confidence=max(confidence(*way) for way in edge.ways)) for edge in edges]


def _fit_target(
    bootstrap: Bootstrap,
    target: int,
    parents: set[Variable],
    oriented: set[Variable],
    features: Features,
) -> dict[Variable, _Fit]:
    """Regress the target on its parents and its own past, in every resample.

    A weak neighbour of unknown direction may be an effect, and would hide the target's causes
    behind it. So these are taken out, half at a time, and each keeps the fit that it had then.
    """
    variables = sorted(parents | bootstrap.problem.past(target))
    terms = features(bootstrap.sample([*variables, (target, 0)]))
    covariance = bootstrap.covariance(np.vstack([*(term[:-1] for term in terms), terms[0][-1:]]))
    columns = np.tile(variables, (len(terms), 1))
    found: dict[Variable, _Fit] = {}

    def fits(chosen: set[Variable], count: int | None = None) -> dict[Variable, _Fit]:
        return _regress(covariance[:count], columns, chosen)

    while weak := {v: f for v, f in fits(parents - oriented, 1).items() if f.partial[0] < f.floor}:
        gone = set(sorted(weak, key=lambda v: weak[v].partial[0])[: (len(weak) + 1) // 2])
        found |= fits(gone)
        rest = [at for at, variable in enumerate(columns.tolist()) if tuple(variable) not in gone]
        covariance, columns, parents = _among(covariance, rest), columns[rest], parents - gone
    return found | fits(parents)


def _regress(covariance: Array, columns: Array, chosen: set[Variable]) -> dict[Variable, _Fit]:
    """The fits of the chosen parents. ``columns`` has the (signal, lag) of all but the target.

    The lags of a smooth source stand in for one another, so that none adds much by itself. The
    strongest is therefore credited with what they explain together.
    """
    if not chosen:
        return {}
    precision = np.linalg.inv(covariance)
    slopes = -precision[0, -1, :-1] / precision[0, -1, -1]
    diagonal = precision.diagonal(0, 1, 2)
    singly = -np.sign(slopes) * precision[:, -1, :-1] / np.sqrt(diagonal[:, :-1] * diagonal[:, -1:])
    shared = diagonal[0, :-1] - precision[0, -1, :-1] ** 2 / diagonal[0, -1]

    def partial(at: list[int]) -> Array:
        """Of these columns together. That of one alone has a closed form."""
        if len(at) == 1:
            return np.asarray(singly[:, at[0]])
        return _correlation(np.linalg.inv(_among(precision, at)), slopes[at])

    places: dict[int, dict[int, list[int]]] = {signal: {} for signal, _ in chosen}
    for at, (signal, lag) in enumerate(columns.tolist()):
        places.get(signal, {}).setdefault(lag, []).append(at)
    found = {}
    for source, by_lag in places.items():
        own = sorted(chain(*by_lag.values()))
        jointly = partial(own)
        alone = {lag: np.minimum(partial(by_lag[lag]), jointly) for lag in sorted(by_lag)}
        alone[max(alone, key=lambda lag: round(alone[lag].item(0), 9))] = jointly
        left = 1 / shared[own]
        if len(own) > 1:
            left = np.linalg.inv(_among(precision[:1], own))[0].diagonal()
        for lag, values in alone.items():
            collinearity = math.sqrt(max(1 - left[own.index(by_lag[lag][0])], 0))
            found[source, lag] = _Fit(values, collinearity)
    return {variable: found[variable] for variable in chosen}


def _among(matrices: Array, chosen: list[int]) -> Array:
    """The rows and columns of the chosen variables and the last. Taken from a precision matrix,
    their inverse is the covariance of these variables given all the others."""
    at = np.array([*chosen, -1])
    return np.asarray(matrices[:, at[:, None], at])


def _correlation(covariance: Array, slopes: Array) -> Array:
    """[fits], between the last variable and the others summed with these slopes."""
    variances = (covariance[:, :-1, :-1] @ slopes @ slopes) * covariance[:, -1, -1]
    return np.asarray(covariance[:, -1, :-1] @ slopes / np.sqrt(variances.clip(1e-300)))


def linear(sample: Array) -> list[Array]:
    """The values themselves."""
    return [sample]


def ranked(sample: Array) -> list[Array]:
    """Their normal scores."""
    return [standardised(to_normal_scores(sample.T).T)]


def curved(sample: Array) -> list[Array]:
    """A line, a fold and a saturation: enough to see most curves that a kernel score finds."""
    return [sample, standardised(np.abs(sample)), standardised(np.tanh(sample))]
