"""The lagged causal graph."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from cgad.core.files import PathLike
from cgad.errors import DataError
from cgad.graph.convert import from_frame, from_networkx, to_networkx
from cgad.graph.formats import read_graph, write_graph
from cgad.graph.links import COLUMNS, Link, LinkSet

if TYPE_CHECKING:
    import networkx as nx

GraphLike: TypeAlias = "Graph | PathLike | nx.Graph | pd.DataFrame"


class Graph(LinkSet):
    """Which signal drives which, and after how many rows. It may hold cycles.

    Args:
        signals: The names of the signals, each once.
        links: Each is ``(source, target, lag, weight, oriented, confidence)``. The last four may
            be left out, and are then 0, 1.0, True and 1.0.
        predictors: Further links, which the mechanisms may regress on because they predict, but
            which the data do not support as causes.

    Attributes:
        signals: The names, as a tuple.
        links: The links, as a tuple of named tuples. Each unpacks to its first five fields, and
            has ``confidence`` as an attribute.
        predictors: Likewise. They are kept in model folders and JSON files only.

    Raises:
        DataError: If a signal or link is listed twice, a link names an unknown signal, its lag is
            not a whole number of rows, its confidence is not from 0 to 1, or it makes a signal
            its own cause at lag 0.

    Example:
        >>> import cgad
        >>> cgad.Graph(["valve", "flow"], [("valve", "flow", 2), ("flow", "flow", 1)])
        Graph(signals=2, links=2, max_lag=2)
    """

    def __eq__(self, other: object) -> bool:
        """Equal graphs have the same signals and links, whatever confidences and predictors."""
        if not isinstance(other, Graph):
            return NotImplemented
        return set(self.signals) == set(other.signals) and set(self.links) == set(other.links)

    def __hash__(self) -> int:
        return hash((frozenset(self.signals), frozenset(self.links)))

    def __repr__(self) -> str:
        sizes = f"signals={len(self.signals)}, links={len(self.links)}, max_lag={self.max_lag}"
        return f"Graph({sizes})"

    @property
    def max_lag(self) -> int:
        """The longest lag of any link or predictor.

        Returns:
            The lag in rows; 0 if there is no link.

        Example:
            >>> import cgad
            >>> graph = cgad.Graph(["valve", "flow"], [("valve", "flow", 2, 0.8)])
            >>> graph.max_lag
            2
        """
        return max((link.lag for link in self.links + self.predictors), default=0)

    def to_frame(self) -> pd.DataFrame:
        """The links as a table, which ``graph=`` takes back.

        Returns:
            A row per link, with ``source``, ``target``, ``lag``, ``weight``, ``oriented`` and
            ``confidence``. Predictors are left out.

        Example:
            >>> import cgad
            >>> graph = cgad.Graph(["valve", "flow"], [("valve", "flow", 2, 0.8)])
            >>> graph.to_frame()
              source target  lag  weight  oriented  confidence
            0  valve   flow    2     0.8      True         1.0
        """
        return pd.DataFrame(map(Link.record, self.links), columns=list(COLUMNS)).astype(COLUMNS)

    def to_networkx(self) -> "nx.MultiDiGraph":
        """The graph for networkx's algorithms.

        Returns:
            A node per signal, and an edge per link, keyed by its lag, with the attributes
            ``lag``, ``weight``, ``oriented`` and ``confidence``. Predictors are left out.

        Example:
            >>> import cgad
            >>> graph = cgad.Graph(["valve", "flow"], [("valve", "flow", 2, 0.8)])
            >>> list(graph.to_networkx().edges(data="weight"))
            [('valve', 'flow', 0.8)]
        """
        return to_networkx(self, (link.lag for link in self.links))

    def save(self, path: PathLike) -> None:
        """Write the graph to a file, replacing any that is there.

        Args:
            path: Ends in ``.csv`` (to edit), ``.graphml`` (for other tools) or ``.json``
                (which alone keeps the predictors).

        Raises:
            DataError: If the path has another suffix.
            CgadError: If the file cannot be written.

        Example:
            >>> import cgad
            >>> graph = cgad.Graph(["valve", "flow"], [("valve", "flow", 2, 0.8)])
            >>> graph.save("graph.json")
            >>> cgad.Graph.load("graph.json") == graph
            True
        """
        write_graph(self, path)

    @staticmethod
    def load(path: PathLike) -> "Graph":
        """Read a graph from a file.

        Args:
            path: A ``.csv``, ``.graphml`` or ``.json`` file. A CSV needs only the columns
                ``source`` and ``target``.

        Returns:
            The graph. That of a CSV has only the signals that its links name.

        Raises:
            DataError: If the file is missing, damaged or of another format, or a link is invalid.

        Example:
            >>> import cgad, pathlib
            >>> _ = pathlib.Path("links.csv").write_text("source,target\\nvalve,flow")
            >>> cgad.Graph.load("links.csv")
            Graph(signals=2, links=1, max_lag=0)
        """
        return Graph(**vars(read_graph(path)))

    def plot(self, path: PathLike) -> None:
        """Draw the graph: a box per signal and an arrow per linked pair.

        Args:
            path: Ends in ``.png``, ``.svg`` or ``.pdf``.

        Raises:
            DataError: If the path has another suffix.
            CgadError: If the file cannot be written.

        Example:
            >>> import cgad
            >>> graph = cgad.Graph(["valve", "flow"], [("valve", "flow", 2, 0.8)])
            >>> graph.plot("graph.svg")
        """
        from cgad.graph.picture import draw  # matplotlib is slow to import.

        draw(self, path)


def as_graph(source: GraphLike) -> Graph:
    """Take a ``Graph``, a path, a DataFrame of links or a networkx graph."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        return Graph.load(source)
    if isinstance(source, pd.DataFrame):
        return Graph(**vars(from_frame(source)))
    import networkx as nx

    if isinstance(source, nx.Graph):
        return Graph(**vars(from_networkx(source)))
    raise DataError(
        f"A {type(source).__name__} is not a graph. Give a cgad.Graph, a file, a networkx graph, "
        "or a DataFrame with the columns source, target and lag."
    )


def parents_of(graph: Graph) -> list[list[tuple[int, int]]]:
    """For each signal, the (position, lag) of its parents, own past and predictors included."""
    position = {name: at for at, name in enumerate(graph.signals)}
    parents: list[list[tuple[int, int]]] = [[] for _ in graph.signals]
    for link in graph.links + graph.predictors:
        parents[position[link.target]].append((position[link.source], link.lag))
    return parents


def with_links(graph: Graph, added: Iterable[Link]) -> Graph:
    """The graph with more links. One that it has stays as it is; a predictor becomes a link."""
    links = {link[:3]: link for link in graph.links}
    for link in added:
        links.setdefault(link[:3], link)
    predictors = [link for link in graph.predictors if link[:3] not in links]
    return Graph(graph.signals, links.values(), predictors)


def load_graph(state: dict[str, list]) -> Graph:
    """Take back what ``dump_graph`` gave."""
    return Graph(**state)
