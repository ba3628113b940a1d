"""Prepared time series: what every stage after preprocessing works on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from cgad.stats.outliers import few, outliers

Array = NDArray[Any]

StateDict = dict[str, Any]
"""What a component stores: nested dicts and lists of JSON values and numpy arrays."""

BLOCK_CELLS = 50_000
"""About as many float64 cells as stay in a processor's cache, with their working copies."""

Kind = Literal["continuous", "binary", "state", "constant", "empty"]


@dataclass(frozen=True)
class Signals:
    """What training showed about each signal. Every array has one entry per signal.

    A prepared value is ``(raw - centre) / scale``. A text state is coded as a number first.
    A constant signal is 0 at its training value and +1 or -1 elsewhere, since it has no
    scale of its own. An empty signal is always 0 and never observed.
    """

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    centre: Array
    scale: Array
    resolution: Array
    """The step between neighbouring recorded values, in prepared units."""

    def __len__(self) -> int:
        return len(self.names)

    def of_kind(self, *kinds: Kind) -> Array:
        """A mask of the signals of these kinds."""
        return np.array([kind in kinds for kind in self.kinds], dtype=bool)

    @property
    def varying(self) -> Array:
        """A mask of the signals that moved in training."""
        return ~self.of_kind("constant", "empty")

    def reading_noise(self, tolerance: float = 1e-3) -> Array:
        """[signals], the error that a reading may have in prepared units: a share of its level.

        Exports get rounded and instruments recalibrated, so a relation that held more exactly
        than this in training cannot be relied on to do so again. It lies between 1% and half
        of a deviation, so that a large offset does not blind a signal.
        """
        return np.clip(tolerance * np.abs(self.centre) / self.scale, 0.01, 0.5)

    def state_dict(self) -> StateDict:
        return {
            "names": list(self.names),
            "kinds": list(self.kinds),
            "centre": self.centre,
            "scale": self.scale,
            "resolution": self.resolution,
        }

    @classmethod
    def load(cls, stored: StateDict) -> Self:
        names, kinds = tuple(stored["names"]), tuple(stored["kinds"])
        return cls(names, kinds, stored["centre"], stored["scale"], stored["resolution"])


@dataclass(frozen=True)
class Runs:
    """Separate recordings laid end to end. No lag or window may cross from one to the next."""

    values: Array
    """[rows, signals], float64, prepared and finite: a gap holds the last value seen."""
    observed: Array
    """[rows, signals], False where ``values`` fills a gap."""
    bounds: Array
    """[runs + 1], the first row of each run and then the number of rows."""
    signals: Signals

    def __len__(self) -> int:
        return len(self.values)

    def slices(self) -> Iterator[slice]:
        """The rows of each run."""
        return (slice(int(a), int(b)) for a, b in pairwise(self.bounds))

    def age(self) -> Array:
        """[rows], how many earlier rows each row has in its own run."""
        return np.arange(len(self)) - np.repeat(self.bounds[:-1], np.diff(self.bounds))

    def stretches(self, mask: Array) -> list[slice]:
        """The unbroken stretches of masked rows, cut where a run ends."""
        first = self.age() == 0
        starts = np.flatnonzero(mask & (first | ~np.roll(mask, 1)))
        ends = np.flatnonzero(mask & (np.roll(first, -1) | ~np.roll(mask, -1))) + 1
        return [slice(int(a), int(b)) for a, b in zip(starts, ends, strict=True)]

    def select(self, mask: Array) -> "Runs":
        """The masked rows, each unbroken stretch as a run of its own."""
        if mask.all():
            return self
        lengths = [rows.stop - rows.start for rows in self.stretches(mask)]
        return Runs(self.values[mask], self.observed[mask], np.cumsum([0, *lengths]), self.signals)

    def blocks(self) -> Iterator[tuple[StateDict, slice]]:
        """The rows in pieces small enough for the processor's cache, each with its run's state."""
        size = max(BLOCK_CELLS // len(self.signals), 1)
        for run in self.slices():
            state: StateDict = {}
            for start in range(run.start, run.stop, size):
                yield state, slice(start, min(start + size, run.stop))

    def outliers(self) -> Array:
        """[rows, signals], the few values that a gap sets apart from the rest of their signal."""
        found = np.zeros(self.values.shape, dtype=bool)
        for signal in np.flatnonzero(
            self.signals.of_kind("continuous") & self.observed.any(axis=0)
        ):
            rows = np.flatnonzero(self.observed[:, signal])
            values = self.values[rows, signal]
            distance = np.abs(values - np.median(values))
            found[rows, signal] = outliers(
                distance, few(len(rows)), self.signals.resolution[signal]
            )
        return found

    def without_outliers(self) -> Self:
        """The same rows with each outlier made a gap."""
        if not (found := self.outliers()).any():
            return self
        values = self.values.copy()
        for row, signal in np.argwhere(found):
            values[row, signal] = 0.0 if row in self.bounds else values[row - 1, signal]
        return replace(self, values=values, observed=self.observed & ~found)

    @classmethod
    def from_arrays(cls, runs: Sequence[Array], names: Sequence[str] | None = None) -> Self:
        """Standardise complete numeric runs, for work that needs no preprocessing."""
        raw = np.concatenate(runs).astype(np.float64)
        width = raw.shape[1]
        moves = np.ptp(raw, axis=0) > 0
        signals = Signals(
            tuple(names or map(str, range(width))),
            tuple("continuous" if moved else "constant" for moved in moves),
            np.where(moves, raw.mean(axis=0), raw[0]),
            np.where(moves, raw.std(axis=0), 1.0),
            np.zeros(width),
        )
        bounds = np.cumsum([0, *map(len, runs)])
        return cls((raw - signals.centre) / signals.scale, np.isfinite(raw), bounds, signals)
