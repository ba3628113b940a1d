"""A bounded excerpt of the normal rows, kept with a model so that faults can be planted in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cgad.core.series import Array, Runs, Signals, StateDict

MOST_CELLS = 1_000_000
"""At five bytes a cell, the excerpt adds at most 5 MB to a model folder."""
PIECE_ROWS = 2000
"""Half of a piece leads in: about twice the longest delay or filter of a mechanism."""
MOST_PIECES = 4
"""Spread over the held-out rows, so that the trials meet more than one mode or time of day."""


@dataclass(frozen=True)
class Excerpt:
    """A few stretches of held-out rows, each with the rows before it in its run as a lead-in."""

    data: Runs
    """Rounded to single precision, as it is stored."""
    held_out: Array
    """[rows], False for the rows that only lead in."""
    normal_rows: int
    """How many rows it was cut from."""

    @classmethod
    def cut(cls, data: Runs, held_out: Array) -> Self:
        """Evenly spaced pieces, the last of which ends with the last held-out row."""
        rows = max(min(MOST_CELLS // len(data.signals), MOST_PIECES * PIECE_ROWS), 2)
        count = max(rows // PIECE_ROWS, 1)
        half, age = rows // count // 2, data.age()
        chosen, kept = np.zeros((2, len(data)), dtype=bool)
        for share in np.array_split(np.flatnonzero(held_out), count):
            chosen[share[-half:]] = True
        stretches = data.stretches(chosen)
        lead = half * count // max(len(stretches), count)
        for stretch in stretches:
            kept[stretch.start - min(lead, age[stretch.start]) : stretch.stop] = True
        return cls.load(cls(data.select(kept), chosen[kept], len(data)).state_dict(), data.signals)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of the rows."""
        mean = self.data.values.mean(axis=0)
        centred = self.data.values - mean
        return mean, centred.T @ centred / len(centred)

    def state_dict(self) -> StateDict:
        largest = np.finfo(np.float32).max
        return {
            "values": self.data.values.clip(-largest, largest).astype(np.float32),
            "observed": self.data.observed,
            "bounds": self.data.bounds,
            "held_out": self.held_out,
            "normal_rows": self.normal_rows,
            "clock": self.data.clock,
        }

    @classmethod
    def load(cls, stored: StateDict, signals: Signals) -> Self:
        values = stored["values"].astype(np.float64)
        data = Runs(values, stored["observed"], stored["bounds"], signals, stored.get("clock"))
        return cls(data, stored["held_out"], stored["normal_rows"])
