"""The lagged causal graph, its files and its picture."""

from cgad.graph.convert import GraphLike, as_graph
from cgad.graph.core import Graph, Link, dump_graph, load_graph, parents_of

__all__ = ["Graph", "GraphLike", "Link", "as_graph", "dump_graph", "load_graph", "parents_of"]
