"""tigramite's search, with its bookkeeping kept from growing faster than its tests."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.pcmci import PCMCI

from cgad.core.series import Array
from cgad.discovery.parcorr import MatrixParCorr, Node

Adjacency = dict[int, list[Node]]


class Searcher(PCMCI):
    """Gives tigramite's own answer, unless ``conditions`` ([source, target, lag]) is given.

    Then only those neighbours of a signal serve as conditions. The tests double with each
    neighbour that may, and a signal that many others chose in screening has too many.
    """

    def __init__(self, frame: DataFrame, test: MatrixParCorr, conditions: Array | None) -> None:
        super().__init__(frame, test)
        self.conditions = conditions

    def _get_adj_time_series(
        self, graph: Array, include_conflicts: bool = True, sort_by: Any = None
    ) -> Adjacency:
        adjacent = super()._get_adj_time_series(graph, include_conflicts, sort_by)
        adjacent = {j: [(int(i), int(back)) for i, back in nodes] for j, nodes in adjacent.items()}
        # tigramite leaves conflicts out when it looks for triples, and in when it picks conditions.
        return self._narrowed(adjacent) if include_conflicts else adjacent

    def _get_adj_time_series_contemp(self, *args: Any, **options: Any) -> Adjacency:
        return self._narrowed(super()._get_adj_time_series_contemp(*args, **options))

    def _narrowed(self, adjacent: Adjacency) -> Adjacency:
        if (chosen := self.conditions) is None:
            return adjacent
        return {j: [n for n in own if chosen[n[0], j, -n[1]]] for j, own in adjacent.items()}

    def _iter_conditions(
        self, parent: Node, conds_dim: int, all_parents: list[Node]
    ) -> Iterator[list[Node]]:
        """As tigramite's, but the first set, mostly the only one tested, costs no full pass."""
        first = [node for node in all_parents[: conds_dim + 1] if node != parent][:conds_dim]
        if len(first) == conds_dim:
            yield first
            others = all_parents.copy()
            others.remove(parent)
            yield from map(list, islice(combinations(others, conds_dim), 1, None))

    def _remaining_pairs(
        self, graph: Array, adjt: Adjacency, tau_min: int, tau_max: int, p: int
    ) -> list[tuple[int, int, int]]:
        """As tigramite's, but it visits the links that are left and not every pair."""
        left = np.argwhere(graph != "").tolist()
        return [(i, j, lag) for i, j, lag in left if len(adjt[j]) - ((i, -lag) in adjt[j]) >= p]

    def _pcalg_rules_timeseries(self, graph: Array, ambiguous_triples: list, **options: Any) -> Any:
        return super()._pcalg_rules_timeseries(graph, set(ambiguous_triples), **options)
