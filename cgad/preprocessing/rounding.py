"""The guard for new data that is rounded more coarsely than the training data.

A relation that holds to six digits in training is broken by an export with two, though nothing
is wrong with the plant. So the rounding is found in the readings themselves, and handed to the
models as an error that they must allow for.
"""

from typing import NamedTuple

import numpy as np

from cgad.core.notes import note
from cgad.core.series import Array, Rows, Signals, StateDict

MOST_DECIMALS = 12
"""Float64 has 15 digits, so beyond this nothing can be told of a reading in the hundreds."""

NEGLIGIBLE = 1e-3
"""In deviations of the signal: far below the least scale that a residual is given."""

SHARE_OF_READING = 0.01
"""A reading that keeps three digits is rounded, and not stuck at 0 or 1."""

_ESTABLISHED = 20
"""So many changing readings do not lie on a coarser step by chance: 1 in 10 each."""

_UNKNOWN = 1e6
"""In prepared units: a variance, or a distance, that stands for an endless one."""

_SAMPLE = 2000
_FIRST_ROWS = 32
"""Data that is not rounded shows it within these rows, so the rest need not be looked at."""


def decimals(values: Array, most: int) -> Array:
    """How many decimals each value has, up to ``most``; 0 in a gap. Float32 counts as written."""
    count = np.zeros(values.shape, dtype=np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        for places in range(most):
            rounded = np.round(values, places)
            off = np.abs(rounded - values) > 1e-15 * np.abs(values)
            count += off & (rounded.astype(np.float32) != values) & (count == places)
    return count


def training_decimals(values: Array, deviation: float) -> int:
    """The decimals of a signal's training values, but for those too fine to matter."""
    sample = values[:: max(len(values) // _SAMPLE, 1)]
    found = int(decimals(sample, MOST_DECIMALS).max(initial=0))
    if not deviation:
        return found
    return int(np.clip(np.floor(-np.log10(NEGLIGIBLE) - np.log10(deviation)) + 1, 0, found))


class Rounding(NamedTuple):
    """The signals whose readings have so far all been coarser than in training."""

    signals: Array
    """[some], their positions."""
    step: Array
    """[rows, some], the coarsest power of ten on which all readings so far lie; else 0."""
    readings: Array
    """[rows, some]"""


def find_rounding(raw: Array, trained: Array, state: StateDict) -> Rounding | None:
    """Follow the decimals of the next [rows, signals] of a run. ``trained`` has training's."""
    if (so_far := state.get("decimals")) is None:
        so_far = state["decimals"] = np.zeros(len(trained), dtype=np.int64)
    if not len(watched := (so_far < trained).nonzero()[0]):
        return None
    most, readings = int(trained[watched].max()), raw[:, watched]
    count = np.full(readings.shape, most)
    count[:_FIRST_ROWS] = np.maximum(decimals(readings[:_FIRST_ROWS], most), so_far[watched])
    still = count[:_FIRST_ROWS].max(axis=0) < trained[watched]
    if len(raw) > _FIRST_ROWS and still.any():
        count[_FIRST_ROWS:, still] = decimals(readings[_FIRST_ROWS:, still], most)
    count = np.maximum.accumulate(count, axis=0)
    so_far[watched] = count[-1]
    coarse = (count < trained[watched]) & np.isfinite(readings)
    return Rounding(watched, coarse * 10.0**-count, readings) if coarse.any() else None


def prepared_rounding(found: Rounding, signals: Signals, state: StateDict) -> Array | None:
    """[rows, signals], the step in prepared units where it counts, and 0 elsewhere.

    It counts if it is at most the signal's deviation, or 1% of the reading. A larger one is no
    rounding: it is a sensor that has been stuck at 0 or 1 from the first row. A constant signal
    has no deviation, and its step stays in the user's unit.
    """
    at, step, readings = found
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = step / signals.scale[at] / np.where(signals.taken_as("log")[at], readings, 1.0)
        small = (size <= 1) & signals.varying[at]
        size = np.where((size > 0) & (small | (step <= SHARE_OF_READING * abs(readings))), size, 0)
    if not size.any():
        return None
    _note_when_established(found, size > 0, signals, state)
    rounding = np.zeros((len(step), len(signals)))
    rounding[:, at] = size
    return rounding


def unrounded(rows: Rows, mean: Array, covariance: Array) -> Array:
    """The likeliest values that round to these, for a model that takes readings as exact.

    With C the ``covariance`` of normal rows and E the variances of the rounding errors, h^2 / 12
    for a step h, the expected error of a row x is E (C + E)^-1 (x - mean). It is taken off, up to
    half a step, so no fault loses more than the rounding could hide. A gap counts as unknown.
    """
    if rows.rounding is None:
        return rows.values
    steps, values = rows.rounding * rows.observed, rows.values.copy()
    # Steps within a factor of two share a solution, or a logarithm's would need one for each row.
    sizes = np.where(steps > 0, np.ldexp(0.5**0.5, np.frexp(steps)[1]), 0.0)
    variances = np.where(rows.observed, sizes**2 / 12, _UNKNOWN)
    coarse = np.flatnonzero(steps.any(axis=1))
    patterns, which = np.unique(variances[coarse], axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        at = coarse[which.ravel() == number]
        total = covariance + np.diag(pattern + NEGLIGIBLE**2 / 12)
        errors = pattern * np.linalg.solve(total, (values[at] - mean).clip(-_UNKNOWN, _UNKNOWN).T).T
        values[at] -= errors.clip(-steps[at] / 2, steps[at] / 2)
    return values


def _note_when_established(
    found: Rounding, counts: Array, signals: Signals, state: StateDict
) -> None:
    changes = state.setdefault("changes", np.zeros(len(signals)))
    if changes.max() >= _ESTABLISHED:
        return
    last = state.setdefault("last", np.full(len(signals), np.nan))
    at = found.signals
    known = np.where(counts, found.readings, np.nan)
    moved = np.abs(np.diff(known, axis=0, prepend=last[None, at])) > 0
    total = changes[at] + np.cumsum(moved, axis=0)
    changes[at], last[at] = total[-1], known[-1]
    for row, slot in np.argwhere(total >= _ESTABLISHED)[:1]:
        note(
            f"Readings are rounded more coarsely than in training, such as those of "
            f"{signals.names[at[slot]]!r} to {found.step[row, slot]:g}. That is allowed for, so a "
            "fault must be larger than the rounding to show."
        )
