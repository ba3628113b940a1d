"""Links between slow signals, weighed again on means of 2, 4, 8 and 16 rows.

From one row to the next, a slow signal shows mostly its sensor's noise and the shocks that it
shares with others, while a cause acts over many rows. The links that stand in for such shocks, or
for a dead time beyond the search's lags, change with the time scale. A true link stays.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from cgad.core.series import Array, Runs
from cgad.discovery.bootstrap import Bootstrap
from cgad.discovery.problem import Edge, Problem
from cgad.graph import Link

HALVINGS = 4
"""How often the rows are halved at most. In simulations, fewer gain less and more gain nothing."""
SLOW = 0.7
"""The correlation of neighbouring means down to which a signal is slow at that time scale. From
simulations, in which 0.5 loses the links of quick signals that share a slow driver."""
FEWEST_MEANS = 100
"""On fewer, the search misses most true links."""
RIVAL = 0.75
"""A direction is given up if it has under this share of the other one's support."""
_MOST_ROWS = 5000
"""Enough to tell which signals are slow."""

Pair = tuple[str, str]


def over_time_scales(
    links: list[Link], problem: Problem, search: Callable[[Problem], list[Edge]]
) -> list[Link]:
    """The same links, with the mean confidence over the time scales at which both ends are slow.

    A pair is credited with whichever direction a time scale gives it, and that credit goes to the
    direction with more support. Its lags keep their proportions. A same-row link that keeps both
    directions is unoriented.
    """
    first: dict[Pair, float] = defaultdict(float)
    for link in links:
        for pair in [link[:2]] if link.oriented else [link[:2], link[1::-1]]:
            first[pair] = max(first[pair], link.confidence)
    pairs = {link[:2] for link in links if link.source != link.target}
    support = {pair: [(first[pair], first[pair[::-1]])] for pair in pairs}
    for slow, coarser in _coarser(problem, pairs):
        names, found = coarser.names, defaultdict[Pair, float](float)
        for edge in search(coarser):
            for source, target, _ in edge._replace(oriented=edge.oriented and edge.firm).ways:
                pair = names[source], names[target]
                found[pair] = max(found[pair], edge.confidence)
        for pair in slow:
            support[pair].append((found[pair], found[pair[::-1]]))

    same_row = {link[:2] for link in links if not link.lag}

    def weighed(link: Link) -> Link:
        if len(both := np.array(support.get(link[:2], []))) < 2:
            return link
        (forward, backward), either = both.mean(axis=0), both.max(axis=1).mean()
        share = link.confidence / both[0, 0] if both[0, 0] else 1.0
        tied = min(forward, backward) >= RIVAL * max(forward, backward)
        both_ways = tied and not link.lag and link[1::-1] in same_row
        return link._replace(
            confidence=float(share * (either if forward >= RIVAL * backward else forward)),
            oriented=bool(link.oriented or backward < RIVAL * forward) and not both_ways,
        )

    return [weighed(link) for link in links]


def _coarser(problem: Problem, pairs: set[Pair]) -> Iterator[tuple[set[Pair], Problem]]:
    """Per time scale, the pairs that are still slow, and the problem of their signals alone."""
    for _ in range(HALVINGS):
        problem = replace(problem, data=pairwise_means(problem.data))
        if len(problem.rows(problem.max_lag)) < FEWEST_MEANS:
            return
        correlations = Bootstrap(problem, _MOST_ROWS).autocorrelation
        slow = set(compress(problem.names, correlations > SLOW))
        if not (pairs := {pair for pair in pairs if slow.issuperset(pair)}):
            return
        kept = np.flatnonzero(np.isin(problem.names, [*chain(*pairs)]))
        allowed = problem.allowed[np.ix_(kept, kept)]
        yield pairs, (problem := replace(problem, columns=problem.columns[kept], allowed=allowed))


def pairwise_means(data: Runs) -> Runs:
    """Half as many rows, each the mean of two of one run. A mean is a gap if both rows are."""
    second = np.flatnonzero(data.age() % 2 == 1)
    before, after = data.observed[second - 1], data.observed[second]
    weight: Array = 0.5 + 0.5 * after - 0.5 * before
    values = weight * data.values[second] + (1 - weight) * data.values[second - 1]
    bounds = np.unique(np.searchsorted(second, data.bounds))
    return Runs(values, before | after, bounds, data.signals)
