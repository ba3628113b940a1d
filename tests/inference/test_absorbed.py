"""An absorbed offset reaches results and records in the signal's unit."""

from dataclasses import replace

import numpy as np
import pytest

import cgad
from cgad.detector import pipeline_of
from cgad.monitor.line_monitor import Monitor
from cgad.pipeline import Pipeline
from tests.plants import plant, timed


@pytest.fixture
def detector(fast_model, monkeypatch):
    """It absorbs whatever takes flow over 20 deviations from its centre, and then has no alarm."""
    score = Pipeline.trace

    def absorbing(self, *arguments):
        trace = score(self, *arguments)
        absorbed = np.where(trace.values > 20, trace.values, 0)
        return replace(trace, absorbed=absorbed, alarm=trace.alarm & ~absorbed.any(axis=1))

    monkeypatch.setattr(Pipeline, "trace", absorbing)
    return cgad.Detector.load(fast_model)


def shifted():
    new = timed(plant(120, 1))
    new["flow"] += np.repeat([0, 60, 500], [50, 20, 50])
    return new


def test_a_result_and_its_event_keep_the_offset_whatever_the_order_of_the_rows(detector):
    new = shifted()[::-1]
    result = detector.score(new)
    assert result.absorbed.index.equals(new.index)
    assert not result.absorbed.drop(columns="flow").to_numpy().any()
    offsets = result.absorbed["flow"].sort_index()
    assert not offsets[:70].any() and offsets[70:].mean() == pytest.approx(500, abs=5)
    event = result.events[-1]
    assert event.ended_by == "adaptation" and event.absorbed["flow"] == pytest.approx(500, abs=20)


def test_a_monitor_says_it_in_every_row_while_it_lasts(detector):
    monitor = Monitor(pipeline_of(detector))
    records = [r for line in shifted().to_csv().encode().splitlines() for r in monitor.feed(line)]
    rows = [record for record in records if record["type"] == "row"]
    assert ["absorbed" in row for row in rows] == [False] * 70 + [True] * 50
    closed = [record for record in records if record["type"] == "event_close"][-1]
    assert closed["ended_by"] == "adaptation" and list(closed["absorbed"]) == ["flow"]
