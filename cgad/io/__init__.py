"""Reading tables as people save them."""

from cgad.io.labels import read_labels
from cgad.io.lines import LineParser
from cgad.io.table import load_table, read_chunks, read_groups, read_table, time_as_index

__all__ = [
    "LineParser",
    "load_table",
    "read_chunks",
    "read_groups",
    "read_labels",
    "read_table",
    "time_as_index",
]
