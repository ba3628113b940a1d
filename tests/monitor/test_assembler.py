"""Assembled rows are held against what the batch reader makes of the same readings."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cgad
from cgad.config.data import DataConfig
from cgad.detector import pipeline_of
from cgad.io.reader import ordered_table
from cgad.monitor.assembler import Assembler, Timing
from cgad.monitor.line_monitor import Monitor
from cgad.monitor.state.block import Block
from tests.plants import faulty, timed

SECOND = 10**6


def delayed(items, times, wait, random):
    """Each item up to ``wait`` late, and a tenth of them twice."""
    picks = np.append(np.arange(len(items)), random.choice(len(items), len(items) // 10))
    arrivals = np.asarray(times)[picks] + random.uniform(0, wait, len(picks))
    return [items[at] for at in picks[np.argsort(arrivals)]]


@given(st.integers(0, 10**6), st.sampled_from([0, 2, 7]))
def test_late_and_repeated_readings_give_the_rows_of_the_batch(seed, step):
    random = np.random.default_rng(seed)
    long = pd.DataFrame(
        {
            "time": pd.to_datetime(np.cumsum(random.integers(0, 4, 80)) + 1.7e9, unit="s"),
            "tag": random.choice(list("abc"), 80),
            "value": random.normal(size=80),
        }
    ).drop_duplicates(["time", "tag"])
    batch = ordered_table(long, DataConfig(resample=f"{step}s" if step else None))
    times = long["time"].dt.as_unit("us").astype(int).tolist()
    readings = list(zip(times, long["tag"], long["value"], strict=True))
    timing, rows = Timing(10 * SECOND, step * SECOND), []
    assembler = Assembler(timing)
    for time, tag, value in delayed(readings, times, timing.wait, random):
        assembler.add(time, {tag: value}, partial=True)
        rows += assembler.rows()
        assembler = Assembler.load(timing, json.loads(json.dumps(assembler.state_dict())))
    assert len(rows) > len(batch) / 2, "rows come as the wait passes, not only at the end"
    block = Block.of(rows + assembler.finish()).columns(list(batch.frame))
    np.testing.assert_array_equal(block.times, batch.times)
    np.testing.assert_array_equal(block.values, batch.frame)


def feed(assembler, seconds):
    rows = []
    for second in seconds:
        assembler.add(second * SECOND, {"a": float(second)})
        rows += assembler.rows(idle=1000)
    return [time // SECOND for time, _ in rows]


def test_one_wrong_time_does_not_make_the_rest_late_and_a_true_pause_is_believed():
    assembler = Assembler(Timing(0))
    assert feed(assembler, [1, 2, 3, 10**6, 4, 5, 900, 901, 902]) == [1, 2, 3, 4, 5, 900, 901, 902]
    assert assembler.dropped == 1


def test_a_reading_is_held_no_longer_than_asked():
    assembler = Assembler(Timing(0, SECOND, 3 * SECOND))
    assembler.add(0, {"dying": 1.0})
    for second in range(8):
        assembler.add(second * SECOND, {"alive": 1.0})
    assert ["dying" in values for _, values in assembler.finish()] == [True] * 4 + [False] * 4


def test_silence_counts_towards_the_wait():
    assembler = Assembler(Timing(5 * SECOND, 60 * SECOND))
    assembler.add(10 * SECOND, {"a": 1.0})
    assert assembler.rows(idle=54) == []
    assert assembler.rows(idle=56) == [(60 * SECOND, {"a": 1.0})]
    assert assembler.rows(idle=math.inf) == []


@pytest.mark.parametrize("layout", ["wide", "long", "long json"])
def test_a_stream_with_a_wait_scores_as_the_batch_over_a_restart(fast_model, tmp_path, layout):
    new, detector = timed(faulty())[120:200], cgad.Detector.load(fast_model)
    table = new if layout == "wide" else new.melt(ignore_index=False, var_name="tag").sort_index()
    header, *lines = table.to_csv().encode().splitlines()
    if layout == "long json":
        rows = table.reset_index().astype({"time": str}).to_dict("records")
        header, lines = b"", [json.dumps(row).encode() for row in rows]
    lines = delayed(lines, table.index.as_unit("s").asi8, 170, np.random.default_rng(0))
    records = []
    for part in (lines[: len(lines) // 2], lines[len(lines) // 3 :]):
        monitor = Monitor(pipeline_of(detector), tmp_path / "state", 180 * SECOND)
        records += [record for line in [header, *part] for record in monitor.feed(line)]
        monitor.save()
    assert monitor.waiting
    records += monitor.idle(181)
    scores = [record["score"] for record in records if record["type"] == "row"]
    np.testing.assert_allclose(np.array(scores, float), detector.score(new).score, atol=1e-8)


def test_without_a_limit_a_signal_is_held_for_twenty_of_its_own_intervals():
    assembler = Assembler(Timing(0, hold=None))
    for second in range(300):
        slow = {"slow": 1.0} if second in (0, 10, 20) else {}
        assembler.add(second * SECOND, {"quick": 1.0} | slow, partial=True)
    assert sum("slow" in values for _, values in assembler.finish()) == 20 + 20 * 10 + 1
