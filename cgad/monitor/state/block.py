"""Consecutive rows of one entity, as sources give them and the store keeps them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from cgad.core.series import Array
from cgad.io.time.parser import datetime_index
from cgad.monitor.assembler import Row


@dataclass(frozen=True, eq=False)
class Block:
    times: Array
    """[rows], microseconds since 1970 in UTC, in order."""
    names: Sequence[str]
    values: Array
    """[rows, names], NaN in a gap. Floats, or objects if any cell is text."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(self.times[rows], self.names, self.values[rows])

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        names = list(dict.fromkeys(name for _, values in rows for name in values))
        cells = [[values.get(name, np.nan) for name in names] for _, values in rows]
        text = any(isinstance(cell, str) for row in cells for cell in row)
        times = np.array([time for time, _ in rows], np.int64)
        return cls(times, names, np.array(cells, object if text else float))

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        """One after the other, with all the columns that any of them has."""
        names = list(dict.fromkeys(name for block in blocks for name in block.names))
        values = [block.columns(names).values for block in blocks]
        return cls(np.concatenate([block.times for block in blocks]), names, np.vstack(values))

    def columns(self, names: Sequence[str]) -> Self:
        """Just these columns. One that the block lacks is a gap."""
        if list(names) == list(self.names):
            return self
        own = {name: at for at, name in enumerate(self.names)}
        padded = np.column_stack([self.values, np.full(len(self), np.nan)])
        return type(self)(self.times, names, padded[:, [own.get(name, -1) for name in names]])

    def observed(self) -> Array:
        """[rows, names], False in a gap."""
        return np.asarray(self.values == self.values, bool)

    def valued(self) -> list[str]:
        """The columns that are not gaps throughout."""
        return [self.names[int(at)] for at in np.flatnonzero(self.observed().any(axis=0))]

    def frame(self, zone: str) -> pd.DataFrame:
        index = datetime_index(np.ascontiguousarray(self.times), "time", zone)
        columns = pd.Index(self.names, dtype=object)
        frame = pd.DataFrame(self.values, index, columns, dtype=self.values.dtype)
        return frame.infer_objects() if self.values.dtype == object else frame

    def encode(self) -> tuple[str, bytes]:
        """JSON of the names and the cells of text; and the times, then the numbers row by row."""
        numbers, texts = self.values, []
        if numbers.dtype == object:
            worded = np.frompyfunc(lambda cell: isinstance(cell, str), 1, 1)(numbers).astype(bool)
            texts = [[int(at), numbers.flat[at]] for at in np.flatnonzero(worded)]
            numbers = np.where(worded, np.nan, numbers)
        header = json.dumps({"names": list(self.names), "texts": texts})
        return header, self.times.astype("<i8").tobytes() + numbers.astype("<f8").tobytes()

    @classmethod
    def decode(cls, header: str, data: bytes) -> Self:
        stored = json.loads(header)
        rows = len(data) // (8 * (len(stored["names"]) + 1))
        values = np.frombuffer(data, "<f8", offset=8 * rows).reshape(rows, -1)
        values = values.astype(object if stored["texts"] else float)
        for at, text in stored["texts"]:
            values.flat[at] = text
        return cls(np.frombuffer(data, "<i8", rows), stored["names"], values)
