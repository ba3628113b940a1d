"""Where a file can be cut into chunks without a row belonging on the other side."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cgad.core.series import Array
from cgad.io.time.parser import NO_TIME


class _Piece(NamedTuple):
    """The rows of one run in one block."""

    block: int
    opens: bool
    closes: bool
    earliest: int
    latest: int


class ChunkBounds:
    """Follows the runs and times of a file block by block."""

    def __init__(self) -> None:
        self._blocks = 0
        self._run = ""
        self._pieces: dict[str, list[_Piece]] = {}

    def add(self, rows: int, runs: tuple[Array, list[str]] | None, times: Array | None) -> None:
        self._blocks += 1
        if not rows:
            return
        codes, names = runs or (np.full(rows, -1), [])
        names = [*names, self._run]  # The code -1 goes on with the run before.
        times = np.full(rows, NO_TIME) if times is None else times
        order = np.argsort(codes, kind="stable")
        present, tops = np.unique(codes[order], return_index=True)
        latest = np.maximum.reduceat(times[order], tops)
        earliest = np.minimum.reduceat(np.where(times == NO_TIME, ~NO_TIME, times)[order], tops)
        for code, low, high in zip(present, earliest, latest, strict=True):
            piece = _Piece(self._blocks - 1, code == present[0], code == present[-1], low, high)
            self._pieces.setdefault(names[code], []).append(piece)
        self._run = names[codes[-1]]

    def clean(self) -> Array:
        """[blocks], whether the file can be cut after each."""
        clean = np.ones(self._blocks, dtype=bool)
        for pieces in self._pieces.values():
            so_far = np.maximum.accumulate([piece.latest for piece in pieces])
            to_come = np.minimum.accumulate([piece.earliest for piece in reversed(pieces)])[::-1]
            for at, (this, following) in enumerate(pairwise(pieces)):
                unbroken = this.closes and following.opens and following.block == this.block + 1
                if not unbroken or so_far[at] > to_come[at + 1]:
                    clean[this.block : following.block] = False
        return clean
