"""Finding the causal graph of prepared data."""

from cgad.discovery.find import find_graph, warn_if_too_wide

__all__ = ["find_graph", "warn_if_too_wide"]
