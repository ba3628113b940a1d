"""The direction of same-row links, by likelihood ratios that must hold up under resampling.

The log likelihood per row of a -> b is minus the entropy of a's residual, less that of b's
residual once a is among its inputs. An entropy is that of a Gaussian of the same variance, less
the negentropy. These signs are tried in turn, and the first that speaks decides. A ratio speaks
only if it comes out the same way in nearly all block resamples.

1. Own past. If a drives b, b's past tells nothing more of a, but a's past does tell of b.
2. Non-Gaussianity. A cause and its residual are further from Gaussian than their mixtures.
3. Time order. The search also found a lagged link between the two, in one direction only,
   and the own past leans that way.
4. Other parents. The search's own direction stands if it fits better than the reverse.

With Gaussian noise, no memory and no collider all tie, and the link gets no direction. A ratio of
one nat is enough to choose the way in which a link is used. To be stated as known, a direction
must earn log(rows) nats, as a link must in the search, and ``LEAST_RATIO`` per row on top.

References:
    A. Hyvärinen and S. M. Smith, "Pairwise likelihood ratios for estimation of non-Gaussian
    structural equation models", Journal of Machine Learning Research 14, 111-152, 2013.
"""

import math
from collections.abc import Iterator

import numpy as np

from cgad.core.series import Array
from cgad.discovery.bootstrap import Bootstrap, standardised
from cgad.discovery.problem import Edge, Problem
from cgad.stats.regression import Variable

AGREEMENT = 0.9
"""The share of the resamples that must favour a direction. Chosen on simulations."""
MISFIT_RATIO = 3.0
"""How many times worse the losing direction must fit, for the own past to decide. Smoothing and
measurement noise make both directions misfit about alike, and the lesser is then often wrong.
The ratio falls to 1 for slow signals, whose lead and lag span many rows."""
LEAST_RATIO = 0.01
"""In nats per row. No model is exact, so on many rows some direction always wins by a little. It
falls to 0 for slow signals, of which one row tells little. Chosen on simulations."""
_MOST_ROWS = 5000
"""Bounds the cost of a link. A ratio that takes more rows to show is too small to trust."""


def with_directions(problem: Problem, edges: list[Edge]) -> list[Edge]:
    """The edges, each same-row one turned the way that the data favour, or left unoriented."""
    bootstrap, parents = Bootstrap(problem, _MOST_ROWS), problem.parents(edges, both_ways=False)
    rows = len(bootstrap.rows)

    def directed(edge: Edge) -> Edge:
        quick = 1 - bootstrap.memory[[edge.source, edge.target]].min()
        leaning, firm = 0, False
        for sign, ratio in _ratios(bootstrap, edge, parents, quick):
            leaning = leaning or sign * _exceeds(ratio, 1 / rows)
            if _exceeds(ratio, math.log(rows) / rows + LEAST_RATIO * quick):
                firm = sign == leaning
                break
        if not leaning:
            return edge._replace(oriented=False)
        source, target = edge[:2][::leaning]
        return edge._replace(source=source, target=target, oriented=True, firm=firm)

    return [edge if edge.lag else directed(edge) for edge in edges]


def _exceeds(ratio: Array, nats: float) -> bool:
    """Whether a log likelihood ratio per row is over this in nearly all resamples."""
    return bool(np.mean(ratio[1:] > nats) >= AGREEMENT)


def _ratios(
    bootstrap: Bootstrap, edge: Edge, parents: list[set[Variable]], quick: float
) -> Iterator[tuple[int, Array]]:
    """In turn, 1 for the edge's own direction or -1 for the reverse, and the ratio for it."""
    a, b = edge.source, edge.target
    of_a, of_b = parents[a] - {(b, 0)}, parents[b] - {(a, 0)}
    past_a, past_b = bootstrap.problem.past(a), bootstrap.problem.past(b)
    pair = _Pair(bootstrap, a, b, of_a | of_b | past_a | past_b)
    common = {variable for variable in of_a & of_b if not variable[1]}
    shared = common | {variable for variable in pair.variables if variable[1]}

    least, ratio = pair.gaussian_entropy(shared, shared), 1 + (MISFIT_RATIO - 1) * quick
    forward, backward = pair.gaussian_entropy(shared - past_b, shared - past_a) - least
    yield from ((1, backward - ratio * forward), (-1, forward - ratio * backward))
    by_past = backward - forward
    # Taking the past out mixes rows, which blurs a shape. The values themselves keep it, but a
    # slow signal shows too few independent ones.
    forward, backward = pair.negentropy(shared) + quick * pair.negentropy(common)
    yield from ((1, forward - backward), (-1, backward - forward))
    if sign := bool(of_b & past_a) - bool(of_a & past_b):
        yield sign, sign * by_past  # The lagged link alone might be a controller's feedback.
    if edge.oriented:
        forward, backward = pair.gaussian_entropy(of_a | past_a | past_b, of_b | past_a | past_b)
        yield 1, backward - forward


class _Pair:
    """Two signals of one row. Its measures are [2, 1 + resamples]: for a -> b, and for b -> a."""

    def __init__(self, bootstrap: Bootstrap, a: int, b: int, inputs: set[Variable]) -> None:
        self.bootstrap, self.variables = bootstrap, [(a, 0), (b, 0), *sorted(inputs)]
        self.sample = bootstrap.sample(self.variables)
        self.covariance = bootstrap.covariance(self.sample)

    def gaussian_entropy(self, of_a: set[Variable], of_b: set[Variable]) -> Array:
        """Half the log variance, summed over the two residuals, given these further inputs."""
        weights = self._residuals(of_a, of_b)
        variance = ((weights @ self.covariance) * weights).sum(axis=2)
        return np.asarray(np.log(variance).T.reshape(2, 2, -1).sum(axis=1) / 2)

    def negentropy(self, inputs: set[Variable]) -> Array:
        """Summed over the two residuals, given the same further inputs on both sides."""
        residuals = standardised(self._residuals(inputs, inputs) @ self.sample)
        return np.asarray(negentropy(self.bootstrap, residuals).T.reshape(2, 2, -1).sum(axis=1))

    def _residuals(self, of_a: set[Variable], of_b: set[Variable]) -> Array:
        """[4, variables], the weights that make the residuals of a, b given a, b, and a given b."""
        a, b = self.variables[:2]
        fits = [(0, of_a), (1, of_b | {a}), (1, of_b), (0, of_a | {b})]
        weights, covariance = np.zeros((4, len(self.variables))), self.covariance[0]
        for row, (target, inputs) in zip(weights, fits, strict=True):
            at = [at for at, variable in enumerate(self.variables) if variable in inputs]
            row[target], row[at] = (
                1,
                -np.linalg.solve(covariance[at][:, at], covariance[at, target]),
            )
        return weights


def negentropy(bootstrap: Bootstrap, u: Array) -> Array:
    """[1 + resamples, variables], in nats, for a standardised [variables, rows] sample.

    J = 79.047 (E log cosh u - 0.37457)^2 + 7.4129 (E u exp(-u^2 / 2))^2, the reference's
    maximum-entropy approximation. The first term sees tails and the second skew, of either sign.
    A resample is not quite standardised, so both are corrected to first order for its variance
    and its mean.
    """
    square, tanh = u * u, np.tanh(u)
    bell = np.exp(-square / 2)
    even = np.abs(u) - np.log1p(np.abs(tanh))  # log cosh, without overflow
    even -= (square - 1) / 2 * (u * tanh).mean(axis=1, keepdims=True)
    odd = u * (bell - ((1 - square) * bell).mean(axis=1, keepdims=True))
    return 79.047 * (bootstrap.mean(even) - 0.37457) ** 2 + 7.4129 * bootstrap.mean(odd) ** 2
