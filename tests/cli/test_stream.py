import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.detector import pipeline_of
from cgad.monitor.line_monitor import Monitor
from tests.plants import FAULT, faulty, timed

NEW = timed(faulty())[:260]
HEADER, *LINES = NEW.to_csv().encode().splitlines(keepends=True)


@pytest.fixture
def monitor(fast_model):
    started = []

    def start(*options):
        command = [sys.executable, "-m", "cgad", "stream", fast_model, *options]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen(command, bufsize=0, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def finish(process, lines):
    out, err = process.communicate(b"".join(lines), timeout=120)
    return [json.loads(line) for line in out.splitlines()], err.decode()


def assert_batch_scores(records, fast_model):
    rows = [record for record in records if "score" in record]
    result = cgad.Detector.load(fast_model).score(NEW)
    assert [row["row"] for row in rows] == list(range(len(NEW)))
    np.testing.assert_allclose([row["score"] for row in rows], result.score, rtol=1e-6, atol=1e-9)
    assert [row["alarm"] for row in rows] == result.alarm.tolist()
    for kind in ("event_open", "event_close"):
        events = {record["start"]: record for record in records if record["type"] == kind}
        assert list(events) == [event.start for event in result.events]
        assert next(iter(events[FAULT.start]["causes"])) == "flow"


def test_csv_lines_score_as_a_batch_and_bad_ones_are_skipped(monitor, fast_model):
    process = monitor()
    bad = [b"1,2\n", b"x" * 5_000_000 + b"\n"]
    records, err = finish(process, [HEADER, *LINES[:9], *bad, *LINES[9:]])
    assert process.returncode == 0
    assert "Skipped line 11" in err
    assert "Skipped line 12" in err
    assert_batch_scores(records, fast_model)


def test_json_lines_score_as_a_batch(monitor, fast_model):
    lines = [json.dumps(row).encode() + b"\n" for row in NEW.to_dict("records")]
    records, err = finish(monitor(), [*lines[:5], b"{broken\n", *lines[5:]])
    assert "Skipped line 6" in err
    assert_batch_scores(records, fast_model)


def test_a_killed_monitor_goes_on_in_the_middle_of_an_event(monitor, fast_model, tmp_path):
    first = monitor("--state", tmp_path / "state")
    first.stdin.write(b"".join([HEADER, *LINES[:170]]))
    records = []
    while not records or records[-1].get("row") != 169:
        records.append(json.loads(first.stdout.readline()))
    first.kill()
    first.wait()
    rest, err = finish(monitor("--state", tmp_path / "state"), [HEADER, *LINES[160:]])
    assert "Passing over" in err
    assert_batch_scores(records + rest, fast_model)


@pytest.mark.parametrize("ending", ["signal", "closed pipe"])
def test_it_answers_at_once_and_ends_cleanly(monitor, ending):
    process = monitor()
    process.stdin.write(HEADER + LINES[0])
    assert json.loads(process.stdout.readline())["time"] == "2024-03-01T00:00:00"
    if ending == "signal":
        process.send_signal(signal.SIGTERM)
    else:
        process.stdout.close()
        process.stdin.write(LINES[1])
    assert process.wait(60) == 0
    assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize("header", [b"a,b\n", b"flow,fan\n"])
def test_columns_that_do_not_suit_the_model_are_an_error(monitor, header):
    process = monitor()
    records, err = finish(process, [header, b"1,2\n"])
    assert (process.returncode, records) == (2, [])
    assert "feed" in err


def timed_lines(times):
    return NEW[:40].set_axis(pd.Index(times, name="time")).to_csv().encode().splitlines()


MINUTES = NEW.index[:40]


@pytest.mark.parametrize("replay", [True, False])
@pytest.mark.parametrize(
    "times",
    [
        MINUTES.where(np.arange(40) != 22, pd.Timestamp("2042-01-01")),
        MINUTES.floor("10min"),
        np.arange(40) * 1.5,
    ],
    ids=["outlying last time", "coarse times", "elapsed seconds"],
)
def test_every_row_is_answered_once_over_a_restart(fast_model, tmp_path, times, replay):
    header, *lines = timed_lines(times)
    answered = []
    for part in (lines[:23], lines[0 if replay else 23 :]):
        monitor = Monitor(pipeline_of(cgad.Detector.load(fast_model)), tmp_path / "state")
        answered += [record for line in [header, *part] for record in monitor.feed(line)]
        monitor.save()
    assert [record["row"] for record in answered if "score" in record] == list(range(40))
