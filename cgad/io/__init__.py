"""Reading tables as people save them.

``formats`` brings each kind of file to blocks of cells, ``schema_inference`` decides from all of
them how ``columns`` and ``time`` are written, and ``reader`` gives the table with that schema.
"""

from cgad.io.columns.labels import read_labels
from cgad.io.reader import load_table, read_chunks, read_groups, read_table

__all__ = ["load_table", "read_chunks", "read_groups", "read_labels", "read_table"]
