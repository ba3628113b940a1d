"""The lagged causal graph."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from cgad.config.base import MAX_LAG
from cgad.core import notes
from cgad.core.files import PathLike
from cgad.errors import DataError

if TYPE_CHECKING:
    import networkx as nx


class Link(NamedTuple):
    """``source``, ``lag`` rows ago, drives ``target``.

    ``oriented`` is false where the data did not settle the direction. The link is used as it
    stands either way, so one that is used both ways is listed twice.
    """

    source: str
    target: str
    lag: int = 0
    weight: float = 1.0
    oriented: bool = True


class Graph:
    """Which signal drives which, and after how many rows. It may hold cycles.

    Each link is ``(source, target, lag, weight, oriented)``; the last three may be left out.
    """

    def __init__(self, signals: Iterable[str], links: Iterable[Sequence[Any]] = ()) -> None:
        self.signals = tuple(map(str, signals))
        self.links = tuple(map(checked_link, links))
        known = set(self.signals)
        if len(known) < len(self.signals):
            repeated = (name for name, times in Counter(self.signals).items() if times > 1)
            raise DataError(f"The graph lists {notes.listing(repeated)} twice. Rename one of them.")
        if unknown := {name for link in self.links for name in link[:2]} - known:
            raise DataError(
                f"The links name {notes.listing(sorted(unknown))}, which the graph's signals do "
                "not. Add them to the signals."
            )
        for (source, target, lag), times in Counter(link[:3] for link in self.links).items():
            if times > 1:
                raise DataError(
                    f"The link {source!r} -> {target!r} at lag {lag} is listed twice. Remove one."
                )

    def __eq__(self, other: object) -> bool:
        """Graphs are equal if they have the same signals and links, in any order."""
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
        """The longest lag of any link, in rows."""
        return max((link.lag for link in self.links), default=0)

    def to_frame(self) -> pd.DataFrame:
        """One row per link: ``source``, ``target``, ``lag``, ``weight``, ``oriented``."""
        frame = pd.DataFrame(self.links, columns=list(Link._fields))
        return frame.astype(dict(zip(Link._fields, (str, str, "int64", float, bool), strict=True)))

    def to_networkx(self) -> "nx.MultiDiGraph":
        """A node per signal, and an edge per link with ``lag``, ``weight`` and ``oriented``."""
        import networkx as nx

        network = nx.MultiDiGraph()
        network.add_nodes_from(self.signals)
        for source, target, lag, weight, oriented in self.links:
            network.add_edge(source, target, key=lag, lag=lag, weight=weight, oriented=oriented)
        return network

    def save(self, path: PathLike) -> None:
        """Write the graph as CSV, GraphML or JSON, by the path's suffix."""
        from cgad.graph.formats import write_graph

        write_graph(self, path)

    @staticmethod
    def load(path: PathLike) -> "Graph":
        """Read a CSV, GraphML or JSON file. A CSV needs only ``source`` and ``target``."""
        from cgad.graph.formats import read_graph

        return read_graph(path)

    def plot(self, path: PathLike) -> None:
        """Draw the graph as PNG, SVG or PDF, by the path's suffix."""
        from cgad.graph.picture import draw

        draw(self, path)


def checked_link(fields: Sequence[Any]) -> Link:
    """A link of plain Python values, or an error that says what is wrong with it."""
    try:
        if isinstance(fields, str):
            raise TypeError
        source, target, lag, weight, oriented = Link(*fields)
        rows, weight = float(lag), float(weight)
    except (TypeError, ValueError, OverflowError):
        raise DataError(
            f"{fields!r:.200} is not a link. Give a source, a target, a whole lag and a weight."
        ) from None
    source, target = str(source), str(target)
    if not (rows.is_integer() and 0 <= rows <= MAX_LAG):
        fault = f"has lag {rows:g}. Give a whole number of rows from 0 to {MAX_LAG}."
    elif source == target and rows == 0:
        fault = "makes a signal its own cause at lag 0. Give a lag of 1 or more, or remove it."
    elif not math.isfinite(weight):
        fault = f"has weight {weight}. Give a finite number."
    else:
        return Link(source, target, int(rows), weight, bool(oriented))
    raise DataError(f"The link {source!r} -> {target!r} {fault}")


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
    return Graph(tree["signals"], tree["links"])
