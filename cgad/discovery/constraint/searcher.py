"""tigramite's search, with its bookkeeping kept from growing faster than its tests."""

from typing import Any

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.pcmci import PCMCI

from cgad.core.series import Array
from cgad.discovery.parcorr import MatrixParCorr, Node

Adjacency = dict[int, list[Node]]
Assumptions = dict[int, dict[Node, str]]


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

    def _set_link_assumptions(
        self, given: Assumptions | None, tau_min: int, tau_max: int, remove_contemp: bool = False
    ) -> Assumptions:
        """As tigramite's, which takes longer to check its own defaults than the tests take."""
        if given is not None:
            return dict(super()._set_link_assumptions(given, tau_min, tau_max, remove_contemp))
        lags = range(tau_min, tau_max + 1)
        links = {(i, -lag): "-?>" if lag else "o?o" for i in range(self.N) for lag in lags}
        return {j: {at: mark for at, mark in links.items() if at != (j, 0)} for j in range(self.N)}

    def _run_pc_stable_single(
        self, j: int, link_assumptions_j: dict[Node, str], pc_alpha: float, **defaults: Any
    ) -> dict[str, Any]:
        """As tigramite's, with all the tests of a round at once.

        A round tests each remaining candidate given the strongest others, one more each time.
        """
        nodes = list(link_assumptions_j)
        columns, left = self.cond_ind_test.columns(nodes), np.arange(len(nodes))
        least, value, p_value = np.full((3, len(nodes)), [[np.inf], [0], [-1]])
        for size in range(len(nodes)):
            if len(left) <= size:
                break
            conditions = np.tile(columns[left[: size + 1]], (len(left), 1))
            conditions[size + 1 :, size] = -1
            found, p = self.cond_ind_test.run_tests(columns[left], j, conditions)
            least[left], weaker = np.minimum(least[left], np.abs(found)), p > p_value[left]
            value[left[weaker]], p_value[left[weaker]] = found[weaker], p[weaker]
            left = left[p <= pc_alpha]
            left = left[np.lexsort((left, -least[left]))]
        return {
            "parents": [nodes[at] for at in left],
            "val_min": {nodes[at]: least[at] for at in np.sort(left)},
            "val_dict": dict(zip(nodes, value.tolist(), strict=True)),
            "pval_max": dict(zip(nodes, p_value.tolist(), strict=True)),
            "iterations": {},
        }

    def run_mci(
        self,
        link_assumptions: Assumptions | None,
        tau_max: int,
        parents: Adjacency,
        alpha_level: float,
        **defaults: Any,
    ) -> dict[str, Any]:
        """As tigramite's, with all the tests of a target at once."""
        test, links = self.cond_ind_test, self._set_link_assumptions(link_assumptions, 0, tau_max)
        shifted = np.full((self.N, tau_max + 1, max(map(len, parents.values()))), -1)
        for i, lag in np.ndindex(shifted.shape[:2]):
            own = test.columns([(signal, back - lag) for signal, back in parents[i]])
            shifted[i, lag, : len(own)] = own
        values, p_values = np.zeros(shape := (self.N, self.N, tau_max + 1)), np.ones(shape)
        for j in filter(links.get, range(self.N)):
            sources, lags = np.abs(list(links[j])).T
            conditions = np.hstack([np.tile(shifted[j, 0], (len(lags), 1)), shifted[sources, lags]])
            found = test.run_tests(test.columns(list(links[j])), j, conditions)
            values[sources, j, lags], p_values[sources, j, lags] = found
        graph = self.convert_to_string_graph(p_values <= alpha_level)
        return {"graph": graph, **self.symmetrize_p_and_val_matrix(p_values, values, links)}

    def _remaining_pairs(
        self, graph: Array, adjt: Adjacency, tau_min: int, tau_max: int, p: int
    ) -> list[tuple[int, int, int]]:
        """As tigramite's, but it visits the links that are left and not every pair."""
        left = np.argwhere(graph != "").tolist()
        return [(i, j, lag) for i, j, lag in left if len(adjt[j]) - ((i, -lag) in adjt[j]) >= p]

    def _pcalg_rules_timeseries(self, graph: Array, ambiguous_triples: list, **options: Any) -> Any:
        return super()._pcalg_rules_timeseries(graph, set(ambiguous_triples), **options)
