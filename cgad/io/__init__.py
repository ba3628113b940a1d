"""Reading tables as people save them."""

from cgad.io.labels import read_labels
from cgad.io.table import load_table, read_chunks, read_table

__all__ = ["load_table", "read_chunks", "read_labels", "read_table"]
