"""How far a single reading can be trusted."""

from dataclasses import dataclass

import numpy as np

from cgad.config.linear import TOLERANCE
from cgad.core.evidence import HeldOut
from cgad.core.series import Array, Runs, Signals

NOISE_RANGE = (0.01, 0.5)
"""The bounds of the reading noise, in deviations. A large offset must not blind a signal."""
WILD_GAP = 2.0
"""Wild values lie this many times further from the median than any tame one."""


@dataclass(frozen=True)
class NoisyHeldOut(HeldOut):
    """From a model that knows how the errors of readings carry into its residuals."""

    noise: Array
    """[views, signals], the deviation of a residual that reading noise alone would give."""


def reading_noise(signals: Signals, tolerance: float = TOLERANCE) -> Array:
    """[signals], the error that a reading may have in prepared units: a share of its level.

    Exports get rounded and instruments recalibrated, so a relation that held more exactly than
    this in training cannot be relied on to do so again.
    """
    return np.clip(tolerance * np.abs(signals.centre) / signals.scale, *NOISE_RANGE)


def wild_cells(data: Runs) -> Array:
    """[rows, signals], the few values that a wide gap sets apart from the rest of their signal.

    A heavy tail has no such gap, and stays part of what is normal.
    """
    wild = np.zeros(data.values.shape, dtype=bool)
    for signal in np.flatnonzero(data.signals.of_kind("continuous")):
        rows = np.flatnonzero(data.observed[:, signal])
        most = min(max(10, len(rows) // 100), 50, len(rows) // 20)
        if most:
            values = data.values[rows, signal]
            distance = np.abs(values - np.median(values))
            top = np.sort(np.partition(distance, -most - 1)[-most - 1 :])
            # The margin keeps whole multiples of a resolution on one side, whatever the unit.
            tame = np.maximum(top[:-1], data.signals.resolution[signal]) * (1 + 1e-6)
            gaps = np.flatnonzero(top[1:] > WILD_GAP * tame)
            if len(gaps):
                wild[rows[distance >= top[1 + gaps[0]]], signal] = True
    return wild
