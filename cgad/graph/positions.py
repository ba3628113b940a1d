"""Where to put the signals in a drawing of a graph."""

import math
from collections.abc import Iterable

import networkx as nx
import numpy as np

from cgad.core.series import Array
from cgad.graph.links import LinkSet

_CELLS_PER_SIGNAL = 3
_MOST_FOR_DISTANCES = 400


def layout(graph: LinkSet, signals: Iterable[str] | None = None) -> dict[str, tuple[float, float]]:
    """The (x, y) of each signal, or of the given ones. The same graph gives the same places.

    Linked signals lie close together, causes towards the left, and signals with no link to
    another in rows at the bottom (y grows upwards). Places are cells of a staggered grid, so two
    labels never overlap if each is under 1 wide and 1 high. Meant for up to about 1,000 signals.
    """
    network = nx.DiGraph()
    network.add_nodes_from(graph.signals if signals is None else signals)
    network.add_edges_from(
        [(u, v) for u, v, *_ in graph.links if u != v and u in network and v in network]
    )
    alone = list(nx.isolates(network))
    network.remove_nodes_from(alone)
    side = math.ceil(math.sqrt(_CELLS_PER_SIGNAL * len(network)))
    cells = _snap(_spread(network), side).tolist() if side else []
    places = {name: (x, y) for name, (x, y) in zip(network, cells, strict=True)}
    per_row = max(side, math.ceil(math.sqrt(len(alone))))
    for at, name in enumerate(alone):
        places[name] = (float(at % per_row), -1.5 - at // per_row)
    return places


def _spread(network: nx.DiGraph) -> Array:
    """[signals, 2], free positions, turned so that the links point to the right on the whole."""
    numbered = nx.convert_node_labels_to_integers(network)
    plain = numbered.to_undirected()
    if len(plain) > _MOST_FOR_DISTANCES:
        found = nx.spring_layout(plain, seed=0)
    else:
        steps = dict(nx.all_pairs_shortest_path_length(plain))
        apart = max(max(row.values()) for row in steps.values()) / 2 + 2
        distances = {u: {v: steps[u].get(v, apart) for v in plain} for u in plain}
        found = nx.kamada_kawai_layout(plain, distances, nx.spring_layout(plain, seed=0))
    points = np.array([complex(*found[node]) for node in plain])
    flow = sum(points[v] - points[u] for u, v in numbered.edges)
    points *= np.exp(-1j * np.angle(flow))
    return np.c_[points.real, points.imag]


def _snap(points: Array, side: int) -> Array:
    """Move the points, as little as can be, to distinct cells of a square grid."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and scoring needs none.
    from scipy.spatial.distance import cdist

    points = (points - points.min(axis=0)) * (side - 1) / np.ptp(points, axis=0).max()
    rows, columns = np.divmod(np.arange(side * side), side)
    cells = np.c_[columns + rows % 2 / 2, rows]
    chosen = cells[linear_sum_assignment(cdist(points, cells, "sqeuclidean"))[1]]
    return chosen - chosen.min(axis=0)
