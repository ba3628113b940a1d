"""The lagged causal graph, its files and its picture."""

from cgad.graph.graph import Graph, GraphLike, as_graph, load_graph, parents_of, with_links
from cgad.graph.links import Link, dump_graph

__all__ = [
    "Graph",
    "GraphLike",
    "Link",
    "as_graph",
    "dump_graph",
    "load_graph",
    "parents_of",
    "with_links",
]
