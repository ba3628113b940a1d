"""The lagged causal graph, its files and its picture."""

from cgad.graph.core import Graph, Link, dump_graph, load_graph, parents_of

__all__ = ["Graph", "Link", "dump_graph", "load_graph", "parents_of"]
