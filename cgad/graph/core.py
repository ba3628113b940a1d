"""The lagged causal graph."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    import networkx as nx


class Link(NamedTuple):
    """``source``, ``lag`` rows ago, drives ``target``."""

    source: str
    target: str
    lag: int = 0
    weight: float = 1.0
    oriented: bool = True


class Graph:
    """Which signal drives which, and after how many rows. It may hold cycles."""

    def __init__(self, signals: Iterable[str], links: Iterable[Link] = ()) -> None:
        self.signals = tuple(signals)
        self.links = tuple(links)

    @property
    def max_lag(self) -> int:
        return max((link.lag for link in self.links), default=0)

    def to_frame(self) -> pd.DataFrame:
        """One row per link: ``source``, ``target``, ``lag``, ``weight``, ``oriented``."""
        return pd.DataFrame(self.links, columns=list(Link._fields))

    def to_networkx(self) -> "nx.MultiDiGraph":
        raise NotImplementedError


def parents_of(graph: Graph) -> list[list[tuple[int, int]]]:
    """For each signal, the (position, lag) of its parents, its own past included."""
    position = {name: at for at, name in enumerate(graph.signals)}
    parents: list[list[tuple[int, int]]] = [[] for _ in graph.signals]
    for link in graph.links:
        parents[position[link.target]].append((position[link.source], link.lag))
    return parents


def dump_graph(graph: Graph) -> dict[str, list]:
    """The graph as JSON values."""
    return {"signals": list(graph.signals), "links": [list(link) for link in graph.links]}


def load_graph(tree: dict[str, list]) -> Graph:
    """Take back what ``dump_graph`` gave."""
    return Graph(tree["signals"], (Link(*link) for link in tree["links"]))
