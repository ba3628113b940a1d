"""Finding the causal graph of prepared data."""

from cgad.discovery.find import find_graph
from cgad.discovery.width import check_columns

__all__ = ["check_columns", "find_graph"]
