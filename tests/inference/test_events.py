from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cgad.core.evidence import Evidence, Trace
from cgad.core.series import Signals
from cgad.diagnosis.findings.originals import Originals
from cgad.diagnosis.findings.units import Units
from cgad.inference.events import CONTEXT, EXCERPT, EventTracker


class Witness:
    """Explains an event by the rows that it was shown."""

    units = Units(Signals(("a", "b"), ("continuous",) * 2, *np.full((3, 2), 10.0)), {})

    def deviations(self, trace):
        return trace.score if trace.deviation is None else trace.deviation

    def explain(self, trace, originals, rows, position):
        assert position == trace.values[0, 0] and len(originals.times) == len(trace)
        return position, int(trace.values[rows][0, 0]), int(trace.values[rows][-1, 0]) + 1


def feed(tracker, trace, index):
    return tracker.update(trace, Originals.blank(*trace.values.shape), index)


def trace_of(alarm):
    rows = np.arange(len(alarm), dtype=float)
    column = rows[:, None]
    return Trace(column, column >= 0, Evidence(column[:, None]), column, rows % 7, np.array(alarm))


def by_hand(alarm, gap):
    events = []
    for row in np.flatnonzero(alarm):
        if events and row - events[-1][1] <= gap:
            events[-1][1:] = row + 1, max(events[-1][2], row % 7)
        else:
            events.append([row, row + 1, row % 7])
    return events


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.booleans(), st.integers(1, 40)), min_size=1, max_size=15),
    st.integers(0, 12),
    st.sets(st.integers(1, 300), max_size=10),
)
def test_events_match_a_plain_loop_in_any_chunks(spells, gap, cuts):
    alarm = np.repeat(*zip(*spells, strict=True))
    trace, index = trace_of(alarm), pd.RangeIndex(len(alarm))
    tracker, events = EventTracker(Witness(), gap), []
    for start, end in pairwise([0, *sorted(cut for cut in cuts if cut < len(alarm)), len(alarm)]):
        events += feed(tracker, trace[start:end], index[start:end])
    events += tracker.ongoing()
    assert [[e.start, e.end, e.peak] for e in events] == by_hand(alarm, gap)
    for event in events:
        assert event.explanation == (max(event.start - CONTEXT, 0), event.start, event.end)
        assert event.ongoing == (len(alarm) - event.end <= gap)


def test_an_endless_event_keeps_a_bounded_excerpt():
    tracker, trace = EventTracker(Witness(), 3), trace_of([True] * 500)
    for _ in range(20):
        feed(tracker, trace, pd.RangeIndex(500))
    state = tracker.state_dict()
    assert len(state["open"]["excerpt"]["score"]) == EXCERPT
    assert len(state["recent"]["score"]) == CONTEXT


def ending_trace(ending):
    """Signal a alarms in rows 20 to 29. Signal b had an offset absorbed all along."""
    rows = np.arange(60)
    alarm, values = (rows >= 20) & (rows < 30), np.column_stack([rows, rows]).astype(float)
    observed, absorbed = np.ones((60, 2), dtype=bool), np.tile([0.0, 1.0], (60, 1))
    observed[30:, 0] = ending != "missing"
    absorbed[30:, 0] = 0.5 * (ending == "adaptation")
    scores, evidence = np.outer(alarm, [5.0, 1.0]), Evidence(values[:, None])
    deviation = np.where(rows == 25, 9000.0, 40.0 + rows)
    return Trace(values, observed, evidence, scores, scores[:, 0], alarm, deviation, absorbed)


@pytest.mark.parametrize("ending", ["recovery", "adaptation", "missing"])
@pytest.mark.parametrize("size", [1, 7, 60])
def test_an_event_says_how_severe_it_was_and_how_it_ended(ending, size):
    trace, tracker, events = ending_trace(ending), EventTracker(Witness(), 10), []
    for start in range(0, 60, size):
        events += feed(tracker, trace[start : start + size], pd.RangeIndex(60)[start:])
        assert all(event.ended_by is None for event in tracker.ongoing())
        stored, tracker = tracker.state_dict(), EventTracker(Witness(), 10)
        tracker.load(stored)
    (event,) = events
    assert (event.severity, event.ended_by) == (9000, ending)
    assert event.absorbed.to_dict() == ({"a": 5.0} if ending == "adaptation" else {})


def test_the_end_of_a_run_is_no_recovery():
    tracker = EventTracker(Witness(), 10)
    feed(tracker, ending_trace("recovery")[:32], pd.RangeIndex(32))
    (event,) = tracker.end_run()
    assert event.ended_by is None and not event.ongoing


def test_a_state_of_format_1_goes_on_with_the_later_fields():
    trace, tracker = ending_trace("adaptation"), EventTracker(Witness(), 10)
    feed(tracker, replace(trace[:23], deviation=None, absorbed=None), pd.RangeIndex(23))
    stored = tracker.state_dict()
    del stored["originals"]
    for key in ("originals", "severity", "leader"):
        del stored["open"][key]
    (tracker := EventTracker(Witness(), 10)).load(stored)
    (event,) = feed(tracker, trace[23:], pd.RangeIndex(23, 60))
    assert (event.start, event.severity, event.absorbed["a"]) == (20, 9000, 5.0)
