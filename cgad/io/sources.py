"""Telling one table from a list of runs."""

import os
from typing import Any

import numpy as np

from cgad.core.holdout import MIN_ROWS
from cgad.errors import DataError
from cgad.io.table import Loaded


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def as_runs(data: Any) -> list[Any]:
    """A list of tables as it is; anything else, a list of rows too, as one table."""
    if not (sources := as_list(data)):
        raise DataError("The list of runs is empty. Give at least one table.")
    return [data] if _is_row(sources[0]) else sources


def _is_row(item: Any) -> bool:
    """Whether a list's item is one row's cells, or one cell, and not a table."""
    if isinstance(item, str | os.PathLike | Loaded):
        return False
    if isinstance(item, np.ndarray) and item.ndim == 1:
        return len(item) < MIN_ROWS  # A longer one is a run of a single signal.
    cells = item.values() if isinstance(item, dict) else as_list(item)
    return all(np.ndim(cell) == 0 for cell in cells)
