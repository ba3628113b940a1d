"""Prepared time series: what every stage after preprocessing works on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cgad.core.durations import spell_time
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

    A prepared value is ``(transform(raw) - centre) / scale``. A text state is coded as a number.
    A constant signal is 0 at its training value and +1 or -1 elsewhere, since it has no
    scale of its own. An empty signal is always 0 and never observed.
    """

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    centre: Array
    scale: Array
    resolution: Array
    """The step between neighbouring recorded values, in prepared units."""
    step: float = 0.0
    """The usual sampling interval in seconds, one number for all. 0 if it is unknown."""
    transforms: tuple[str, ...] = ()
    """What each signal was taken for, in the words of ``data.kinds``. A ``counter`` and a
    ``trend`` are prepared as their rate per ``step``, and ``log`` as its logarithm."""
    period: Array = field(default_factory=lambda: np.empty(0))
    """An angle's full turn in prepared units, the same for all angles. 0 for other signals."""
    anchor: Array = field(default_factory=lambda: np.empty(0))
    """Where an angle's range begins in the user's unit, such as 0 or -180."""
    interval: Array = field(default_factory=lambda: np.empty(0))
    """The usual rows from one reading to the next: 1, unless the signal is sparse."""

    def __post_init__(self) -> None:
        for name, plain in self._plain().items():
            if name != "step" and not len(getattr(self, name)):
                object.__setattr__(self, name, plain)

    def _plain(self) -> StateDict:
        """The later fields where nothing was recognised, as in every model of format 1."""
        zeros = np.zeros(len(self))
        return {
            "step": 0.0,
            "transforms": ("plain",) * len(self),
            "period": zeros,
            "anchor": zeros,
            "interval": np.ones(len(self), dtype=np.int64),
        }

    def __len__(self) -> int:
        return len(self.names)

    def taken_as(self, *transforms: str) -> Array:
        """A mask of the signals with these transforms."""
        return self._mask("transforms", transforms)

    def _mask(self, name: str, words: tuple[str, ...]) -> Array:
        if (mask := self._masks.get((name, words))) is None:
            mask = np.array([word in words for word in getattr(self, name)], dtype=bool)
            self._masks[name, words] = mask
        return mask.copy()

    @cached_property
    def _masks(self) -> dict[tuple[str, tuple[str, ...]], Array]:
        return {}

    def to_raw(self, values: Array, signal: int | None = None) -> Array:
        """Prepared [..., signals] values, or any of one ``signal``, in the user's unit.

        A counter or a trend comes back as its rate per sampling interval, a state as its code.
        """
        at = slice(None) if signal is None else signal
        raw = values * self.scale[at] + self.centre[at]
        turn, anchor, logs = (
            (self.period * self.scale)[at],
            self.anchor[at],
            self.taken_as("log")[at],
        )
        with np.errstate(over="ignore", invalid="ignore"):
            if np.any(turn):
                raw = np.where(turn > 0, anchor + (raw - anchor) % turn, raw)
            return np.asarray(np.where(logs, np.exp(raw), raw) if np.any(logs) else raw)

    def of_kind(self, *kinds: Kind) -> Array:
        """A mask of the signals of these kinds."""
        return self._mask("kinds", kinds)

    @cached_property
    def sparse(self) -> bool:
        """Whether some signal is read less often than every row."""
        return bool(self.interval.max() > 1)

    @property
    def varying(self) -> Array:
        """A mask of the signals that moved in training."""
        return ~self.of_kind("constant", "empty")

    def reading_noise(self, tolerance: float = 0.0) -> Array:
        """[signals], the error that a reading may have in prepared units: a share of its level.

        Exports get rounded and instruments recalibrated, so a relation that held more exactly
        than this in training cannot be relied on to do so again. It lies between 1% and half
        of a deviation, so that a large offset does not blind a signal.
        """
        return np.clip(tolerance * np.abs(self.centre) / self.scale, 0.01, 0.5)

    def state_dict(self) -> StateDict:
        """Fields at their plain value are left out, since a stream's state is tied to this."""
        plain = self._plain()
        later = {name: getattr(self, name) for name in plain}
        return {
            "names": list(self.names),
            "kinds": list(self.kinds),
            "centre": self.centre,
            "scale": self.scale,
            "resolution": self.resolution,
        } | {name: value for name, value in later.items() if not np.array_equal(value, plain[name])}

    @classmethod
    def load(cls, stored: StateDict) -> Self:
        words: StateDict = {
            key: tuple(stored.get(key, ())) for key in ("names", "kinds", "transforms")
        }
        return cls(**(stored | words))


class Rows(NamedTuple):
    """The next rows of one run, with what a model may know of them."""

    values: Array
    """[rows, signals], prepared and finite: a gap holds the last value seen."""
    observed: Array
    """[rows, signals], False where ``values`` fills a gap."""
    clock: Array | None = None
    """[rows], float64 seconds since 1970-01-01 00:00 on the local wall clock. None without
    calendar timestamps, and NaN in a run that has none when others have."""
    rounding: Array | None = None
    """[rows, signals], the step to which a reading is rounded, in prepared units, where that is
    coarser than in training, and else 0. None if all are 0."""

    def blocks(self, size: int) -> list["Rows"]:
        """The rows in pieces of at most ``size``."""
        if 0 < len(self.values) <= size:
            return [self]
        return [
            Rows._make(None if part is None else part[at : at + size] for part in self)
            for at in range(0, len(self.values), size)
        ]


def row_name(clock: Array | None, origin: Array | None, row: int) -> str:
    """What the user calls a row: its time, or else its number in their table."""
    if clock is not None and np.isfinite(clock[row]):
        return spell_time(clock[row])
    table, number = (0, row) if origin is None else origin[row]
    return f"row {number}" + f" of table {table}" * bool(table)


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
    clock: Array | None = None
    """[rows], as in ``Rows``."""
    normal: Array | None = None
    """[rows], True where the user vouches that a row is normal, whatever it looks like."""
    origin: Array | None = None
    """[rows, 2]: the row's table (from 1; 0 if there is only one) and its number there."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def context(self) -> dict[str, Array]:
        """Those of ``clock``, ``normal`` and ``origin`` that are known."""
        given = {"clock": self.clock, "normal": self.normal, "origin": self.origin}
        return {name: array for name, array in given.items() if array is not None}

    def rows(self, where: slice) -> Rows:
        clock = None if self.clock is None else self.clock[where]
        return Rows(self.values[where], self.observed[where], clock)

    def label(self, row: int) -> str:
        """A row's time, or else its number in the user's table, to name it in a message."""
        return row_name(self.clock, self.origin, row)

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
        context = {name: array[mask] for name, array in self.context.items()}
        bounds = np.cumsum([0, *lengths])
        return Runs(self.values[mask], self.observed[mask], bounds, self.signals, **context)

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
