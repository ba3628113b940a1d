"""Why the alarm of an event stopped: by recovery, by adaptation, or for lack of readings."""

import numpy as np

from cgad.core.evidence import Trace
from cgad.core.series import Array
from cgad.results.event import Ending
from cgad.stats.scale import robust_scale

LEAST_ROWS = 8
"""Fewer rows before an event, or after it, show no level."""
STILL_OFF = 4.0
"""In deviations of single rows before the event. A median of several is not so far by chance."""


def ending(before: Trace, during: Trace, after: Trace, leader: int) -> tuple[Ending, Array]:
    """How an event ended, and [signals], the offsets that are still there, in prepared units.

    ``after`` are the quiet rows that show it to be over, and ``leader`` held the last alarm.
    """
    offsets = np.zeros(after.values.shape[1])
    if after.absorbed is not None:
        # An offset that was absorbed before the event began is not what ended it.
        own = np.arange(len(offsets)) == leader
        own |= True if before.absorbed is None or not len(before) else before.absorbed[-1] == 0
        offsets = after.absorbed[-1] * own
    if not offsets.any():
        offsets[leader] = _lasting_step(before, during, after, leader)
    if offsets.any():
        return "adaptation", offsets
    return "missing" if after.observed[:, leader].mean() < 0.5 else "recovery", offsets


def _lasting_step(before: Trace, during: Trace, after: Trace, signal: int) -> float:
    """The size of a step that is still there, or 0.

    A signal that wanders widely raises an alarm as it steps, and then lies within its usual range.
    """
    if after.absorbed is None or after.evidence.expected is None:
        return 0.0
    start, peak, end = (_departures(trace, signal) for trace in (before, during, after))
    if min(len(start), len(end)) < LEAST_ROWS or not len(peak):
        return 0.0
    level, scale = robust_scale(start)
    step, left = np.median(peak) - level, float(np.median(end) - level)
    return left if abs(left) > STILL_OFF * scale and abs(left - step) < abs(step) / 2 else 0.0


def _departures(trace: Trace, signal: int) -> Array:
    """The observed readings, less what the parents and the clock explain."""
    if trace.evidence.expected is None:
        return np.zeros(0)
    departures = (trace.values - trace.evidence.expected)[trace.observed[:, signal], signal]
    return np.asarray(departures[np.isfinite(departures)])
