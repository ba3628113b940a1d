"""The graph as arrays over the signals' positions."""

from collections.abc import Sequence

import numpy as np

from cgad.core.series import Array
from cgad.graph import Graph, Link


def link_arrays(links: Sequence[Link], names: Sequence[str]) -> tuple[Array, Array, Array]:
    """The links' sources, targets and lags, each [links]."""
    position = {name: at for at, name in enumerate(names)}
    table = [(position[link.source], position[link.target], link.lag) for link in links]
    sources, targets, lags = np.array(table, dtype=np.int64).reshape(-1, 3).T
    return sources, targets, lags


def adjacency(links: Sequence[Link], names: Sequence[str]) -> Array:
    """[signals, signals], True where the row's signal drives another, the column's, at any lag."""
    sources, targets, _ = link_arrays(links, names)
    drives = np.zeros((len(names), len(names)), dtype=bool)
    drives[sources, targets] = sources != targets
    return drives


def doubtful_pairs(graph: Graph, names: Sequence[str]) -> Array:
    """[signals, signals], symmetric: the joined pairs whose direction is not to be relied on.

    A direction is sure if an oriented link gives it, and neither a predictor nor a same-row link
    runs against it.
    """
    sure = adjacency([link for link in graph.links if link.oriented], names)
    against = [*graph.predictors, *(link for link in graph.links if not link.lag)]
    sure &= ~adjacency(against, names).T
    joined = adjacency([*graph.links, *graph.predictors], names)
    return (joined | joined.T) & ~(sure | sure.T)


def upstream(drives: Array, signal: int) -> Array:
    """A mask of a signal and its ancestors."""
    reached = np.arange(len(drives)) == signal
    fresh = reached.copy()
    while fresh.any():
        fresh = drives[:, fresh].any(axis=1) & ~reached
        reached |= fresh
    return reached


def confidences(graph: Graph, names: Sequence[str]) -> Array:
    """[signals, signals], symmetric: the confidence of the surest link or predictor of a pair."""
    links, found = [*graph.links, *graph.predictors], np.zeros((len(names), len(names)))
    np.maximum.at(found, link_arrays(links, names)[:2], [link.confidence for link in links])
    return np.maximum(found, found.T)
