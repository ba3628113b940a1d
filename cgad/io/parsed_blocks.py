"""Keeping what the first pass over a file has parsed, so that the second need not parse it."""

import pickle
import weakref
from collections.abc import Iterator
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import pandas as pd

from cgad.core.series import Array

IN_MEMORY = 16 * 2**20
MOST_BYTES = 2**30
"""The most that is kept in the temporary folder: about 130 million numbers."""


class Parsed(NamedTuple):
    """A block of rows."""

    frame: pd.DataFrame
    """The columns that are not in ``numbers``, as the source gave them."""
    numbers: dict[str, Array]
    """The columns that hold nothing but plain numbers."""


class ParsedBlocks:
    """Blocks in a temporary file that has no name, so that nobody else can open or change it.

    They are dropped if they take too much room, or if there is none.
    """

    def __init__(self, on_disk: bool) -> None:
        """Unless ``on_disk``, only what fits in memory is kept."""
        self._most = MOST_BYTES if on_disk else IN_MEMORY
        self._file = SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self._starts: list[int] = []
        self.drop = weakref.finalize(self, _close, self._file)

    def __bool__(self) -> bool:
        return self.drop.alive

    def add(self, block: Parsed) -> None:
        if not self:
            return
        try:
            self._starts.append(self._file.tell())
            pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError:
            self.drop()
        if self and self._file.tell() > self._most:
            self.drop()

    def __iter__(self) -> Iterator[Parsed]:
        for start in self._starts:
            self._file.seek(start)
            yield pickle.load(self._file)


def _close(file: "SpooledTemporaryFile[bytes]") -> None:
    with suppress(OSError):  # Closing flushes, and the disk may be full.
        file.close()
