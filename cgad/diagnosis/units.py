"""From prepared values back to the user's units, and to the names of text states."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cgad.core.evidence import Trace
from cgad.core.series import Array, Signals
from cgad.preprocessing import Preparer


@dataclass(frozen=True)
class Units:
    """Converts one signal at a time, given by its position."""

    signals: Signals
    states: dict[str, list[str]]
    """The names of each text signal's states, in the order of their codes."""

    @classmethod
    def of(cls, preparer: Preparer) -> Self:
        return cls(preparer.signals, dict(preparer.state_dict()["states"]))

    def is_quantity(self, signal: int) -> bool:
        """Whether differences of its values mean something, as those of states do not."""
        return self.signals.names[signal] not in self.states

    def raw(self, signal: int, prepared: Array) -> Array:
        """In the signal's unit; text states as their codes."""
        if self.signals.kinds[signal] == "constant":
            prepared = np.zeros_like(prepared)
        return self.signals.to_raw(prepared, signal)

    def step(self, signal: int, prepared: Array, steps: Array) -> float:
        """The mean size, in the signal's unit, of these prepared steps from these values."""
        return float(np.mean(steps) * self.signals.scale[signal])

    def typical(self, signal: int, prepared: Array, readings: Array | None = None) -> Any:
        """One value for several rows: the mean of a quantity, or the commonest state.

        ``readings`` are those of ``Originals``.
        """
        states = self.states.get(self.signals.names[signal])
        raw = self.raw(signal, prepared)
        values: list[Any] = raw.tolist()
        if states:
            values = [states[int(code)] for code in raw.round().clip(0, len(states) - 1)]
        if readings is not None:
            pairs = zip(values, readings, strict=True)
            values = [value if reading is None else reading for value, reading in pairs]
        if self.is_quantity(signal):
            return float(np.mean(values))
        return Counter(values).most_common(1)[0][0]

    def offsets(self, trace: Trace, readings: Array) -> Array:
        """[rows, signals], ``trace.absorbed`` in the signals' units; 1 for a text signal."""
        offsets = np.zeros(trace.values.shape) if trace.absorbed is None else trace.absorbed
        found = offsets * self.signals.scale
        for signal in np.flatnonzero(offsets.any(axis=0)):
            rows = np.flatnonzero(offsets[:, signal])
            if self.signals.names[signal] in self.states:
                found[rows, signal] = 1.0
            elif self.signals.kinds[signal] == "constant":
                now = readings[rows, signal].astype(float)
                found[rows, signal] = np.nan_to_num(now - self.signals.centre[signal])
        return found
