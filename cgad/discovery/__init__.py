"""Finding the causal graph of prepared data."""

from cgad.discovery.find import find_graph

__all__ = ["find_graph"]
