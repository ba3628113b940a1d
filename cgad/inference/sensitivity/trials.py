"""Stretches of normal rows, each with the detector's state at its start, to plant faults in."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cgad.core import notes
from cgad.core.excerpt import Excerpt
from cgad.core.series import Array, StateDict
from cgad.pipeline import Pipeline
from cgad.preprocessing.transforms import Transforms

HORIZON = 100
"""The rows that a fault lasts, and within which it must be caught. A chart of span s reaches
1 - exp(-2 * 100 / s) of an offset by then: over half of it up to a span of 256."""
SPIKE_HORIZON = 10
"""The rows within which a spike must be caught."""
TRIALS = 24
"""Nineteen let the hardest be missed at a miss rate of 0.1; five more are spare for those that
have a false alarm."""
_CHUNK = 256
"""The most rows scored between two looks at the time budget."""


@dataclass(frozen=True, eq=False)
class Trial:
    """Rows of the excerpt on which the detector raises no alarm."""

    rows: slice
    state: StateDict
    """The detector's state just before them. It is copied for each use."""
    number: int
    """Gives a fault its sign, up and down in turn, and seeds its noise."""


def places(excerpt: Excerpt) -> tuple[Array, int]:
    """The evenly spread first rows of the trials, and their length.

    That is ``HORIZON``, or half of the longest held-out stretch if that is less. Where runs are
    short, the places with less than the median lead-in are passed over.
    """
    stretches = excerpt.data.stretches(excerpt.held_out)
    length = min(HORIZON, max(rows.stop - rows.start + 1 for rows in stretches) // 2)
    starts = np.concatenate([np.arange(rows.start, rows.stop - length + 1) for rows in stretches])
    age = excerpt.data.age()[starts]
    starts = starts[age >= min(np.median(age), 4 * HORIZON)]
    return np.unique(starts[np.linspace(0, len(starts) - 1, TRIALS).astype(int)]), length


def lead_in(pipeline: Pipeline, excerpt: Excerpt, check_time: Callable[[], None]) -> list[Trial]:
    """Score the excerpt as it is, and keep the state at each trial's start.

    A place that is in alarm without any fault is dropped: a chance alarm is not a catch.
    """
    data, (starts, length) = excerpt.data, places(excerpt)
    alarm, states = np.zeros(len(data), dtype=bool), {}
    for run in data.slices():
        own = starts[(starts >= run.start) & (starts < run.stop)].tolist()
        end = max(own) + length if own else run.start
        cuts = sorted({*range(run.start, end, _CHUNK), *own, end})
        state: StateDict = {}
        for start, stop in pairwise(cuts):
            if start in own:
                states[start] = deepcopy(state)
            rows = slice(start, stop)
            alarm[rows] = _alarms(pipeline, excerpt, rows, data.values[rows], state)
            check_time()
    quiet = [start for start in states if not alarm[start : start + length].any()]
    return [Trial(slice(at, at + length), states[at], n) for n, at in enumerate(quiet)]


def delay(
    pipeline: Pipeline, excerpt: Excerpt, trial: Trial, signal: int, fault: str, size: float
) -> int | None:
    """The rows from a planted fault's first to the first alarm, or None if there is no alarm.

    With s = +size or -size in the signal's unit, and t = 0 ... n - 1 counting the trial's rows,
    the readings get: ``offset`` s; ``drift`` s (t + 1) / n; ``spike`` s at the first reading;
    ``noise`` s e[t], with e white and standard normal. ``swap`` replaces each value by another
    that the signal takes, or by any other if it is constant. Only this signal's readings
    change, as when its sensor fails.
    """
    data, rows = excerpt.data, trial.rows
    read = np.flatnonzero(data.observed[rows, signal])
    if not len(read):
        return None
    if fault == "spike":
        rows = slice(rows.start, min(rows.start + read[0] + SPIKE_HORIZON, rows.stop))
        read = read[read < rows.stop - rows.start]
    values = data.values[rows].copy()
    steps = np.arange(len(values))
    if fault == "swap":
        taken = np.unique(data.values[data.observed[:, signal], signal])
        other = np.roll(taken, 1) if len(taken) > 1 else taken + 1
        faulty = other[np.searchsorted(taken, values[:, signal]).clip(max=len(taken) - 1)]
    else:
        shape = {
            "offset": np.ones(len(steps)),
            "drift": (steps + 1) / len(steps),
            "spike": steps == read[0],
            "noise": np.random.default_rng(trial.number).normal(size=len(steps)),
        }[fault]
        errors = (-1) ** trial.number * size * shape
        faulty = values[:, signal].copy()
        faulty[read] = _misread(pipeline, signal, faulty[read], errors[read], read)
    latest = np.searchsorted(read, steps[read[0] :], side="right") - 1
    values[read[0] :, signal] = faulty[read[latest]]  # A gap holds the last reading.
    alarm = _alarms(pipeline, excerpt, rows, values, deepcopy(trial.state))
    return int(alarm.argmax()) if alarm.any() else None


def _misread(pipeline: Pipeline, signal: int, values: Array, errors: Array, rows: Array) -> Array:
    """The prepared ``values`` of one signal at these rows, had it been read with these errors.

    The errors are in the signal's unit. A counter's are errors of its rate. A trend is modelled
    by its rate too, but its errors are those of its level, so their differences are added.
    """
    signals, transform = pipeline.preparer.signals, pipeline.preparer.transforms.each[signal]
    if transform.kind == "trend":
        errors = np.diff(errors, prepend=0) / np.diff(
            rows, prepend=rows[0] - signals.interval[signal]
        )
    if transform.kind == "angle":  # No angle is more than half a turn wrong.
        errors = errors.clip(-transform.turn / 2, transform.turn / 2)
    raw = signals.to_raw(values, signal) + errors
    if transform.kind in ("angle", "log"):
        raw = Transforms([transform._replace(hold=0)], 0).apply(raw[:, None], None, {})[:, 0]
    return (raw - signals.centre[signal]) / signals.scale[signal]


def _alarms(
    pipeline: Pipeline, excerpt: Excerpt, rows: slice, values: Array, state: StateDict
) -> Array:
    """[rows], the alarms on these rows of the excerpt, with ``values`` in place of their own."""
    with _without_notes():
        return pipeline.score(excerpt.data.rows(rows)._replace(values=values), state).alarm


@contextmanager
def _without_notes() -> Iterator[None]:
    """What a model remarks on a planted fault says nothing about the user's data."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    notes.logger.addFilter(drop)
    try:
        yield
    finally:
        notes.logger.removeFilter(drop)
