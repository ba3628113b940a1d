"""From prepared values back to the user's units, and to the names of text states."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cgad.core.durations import spell_duration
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
        states = {name: list(codes) for name, codes in preparer.encoder.states.items()}
        return cls(preparer.signals, states)

    def is_quantity(self, signal: int) -> bool:
        """Whether differences of its values mean something, as those of states do not."""
        return self.signals.names[signal] not in self.states

    def per(self, signal: int) -> str:
        """What follows a value of a counter or a trend, which is a rate: `` per 5 min``."""
        if not self.signals.taken_as("counter", "trend")[signal]:
            return ""
        return f" per {spell_duration(step) if (step := self.signals.step) else 'row'}"

    def raw(self, signal: int, prepared: Array) -> Array:
        """In the signal's unit; text states as their codes. An angle is not wrapped."""
        signals = self.signals
        if signals.kinds[signal] == "constant":
            prepared = np.zeros_like(prepared)
        if signals.period[signal]:
            return np.asarray(prepared * signals.scale[signal] + signals.centre[signal])
        raw = signals.to_raw(prepared, signal)
        # Undoing the scaling leaves a rounding error of a reading of 0.
        noise = 0 if signals.taken_as("log")[signal] else 1e-12 * abs(signals.centre[signal])
        return np.where(np.abs(raw) < noise, 0.0, raw)

    def step(self, signal: int, prepared: Array, steps: Array) -> float:
        """The mean size, in the signal's unit, of these small prepared steps from these values."""
        slope = self.raw(signal, prepared) if self.signals.taken_as("log")[signal] else 1
        return float(np.mean(steps * slope) * self.signals.scale[signal])

    def difference(self, signal: int, value: Any, other: Any) -> Any:
        """``value - other`` in the signal's unit; for an angle, the short way round."""
        turn = self.signals.period[signal] * self.signals.scale[signal]
        if not turn:
            return value - other
        short = (value - other + turn / 2) % turn - turn / 2
        return np.where(np.abs(value - other) < 3 * turn, short, value - other)[()]

    def typical(self, signal: int, prepared: Array, readings: Array | None = None) -> Any:
        """One value for several rows: the mean of a quantity, or the commonest state.

        ``readings`` are those of ``Originals``.
        """
        if np.abs(prepared.mean()) < 2 * self.signals.period[signal]:
            return float(self.signals.to_raw(prepared.mean(keepdims=True), signal)[0])
        values = self.as_read(signal, prepared, readings)
        if self.is_quantity(signal):
            return float(np.mean(values))
        return Counter(values).most_common(1)[0][0]

    def as_read(self, signal: int, prepared: Array, readings: Array | None = None) -> list[Any]:
        """``raw`` with states by their names, and ``readings`` wherever there are any."""
        raw = self.raw(signal, prepared)
        values: list[Any] = raw.tolist()
        if states := self.states.get(self.signals.names[signal]):
            values = [states[int(code)] for code in raw.round().clip(0, len(states) - 1)]
        if readings is None:
            return values
        pairs = zip(values, readings, strict=True)
        return [value if reading is None else reading for value, reading in pairs]

    def offsets(self, trace: Trace, readings: Array) -> Array:
        """[rows, signals], ``trace.absorbed`` in the signals' units; 1 where it has no size."""
        offsets = np.zeros(trace.values.shape) if trace.absorbed is None else trace.absorbed
        found = np.zeros(offsets.shape)
        for signal in np.flatnonzero(offsets.any(axis=0)).tolist():
            rows = np.flatnonzero(offsets[:, signal])
            values = trace.values[rows, signal]
            if not self.is_quantity(signal):
                found[rows, signal] = 1.0
            elif self.signals.kinds[signal] == "constant":
                moves = readings[rows, signal].astype(float) - self.raw(signal, values)
                found[rows, signal] = np.where(np.isnan(moves), np.abs(values), moves)
            else:
                normal = self.raw(signal, values - offsets[rows, signal])
                found[rows, signal] = self.raw(signal, values) - normal
        return found
