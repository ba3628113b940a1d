from itertools import pairwise

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from cgad.core.evidence import Evidence, Trace
from cgad.diagnosis.originals import Originals
from cgad.inference.events import CONTEXT, EXCERPT, EventTracker


class Witness:
    """Explains an event by the rows that it was shown."""

    units = None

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
