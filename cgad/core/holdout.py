"""How many rows training needs, and which of them it holds out."""

import numpy as np

from cgad.core.series import Array, Runs
from cgad.errors import DataError

MIN_ROWS = 40
LONG_RUN = 400
"""Runs of this many rows are long enough for each to give its own held-out tail."""


def check_length(rows: int) -> None:
    if rows < MIN_ROWS:
        raise DataError(
            f"Too few rows: there are {rows}, and at least {MIN_ROWS} are needed. "
            "Give a longer recording of normal operation; several hundred rows work better."
        )


def held_out_rows(data: Runs, share: float) -> Array:
    """A mask of the latest rows: of each run if the runs are few and long, else of the whole."""
    lengths = np.diff(data.bounds)
    if lengths.min() >= LONG_RUN:
        return data.age() >= np.repeat(np.round(lengths * (1 - share)), lengths)
    return np.arange(len(data)) >= np.clip(round(len(data) * (1 - share)), 1, len(data) - 1)
