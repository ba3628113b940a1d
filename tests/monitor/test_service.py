"""The loop: its events are the batch's whatever befalls it, and silence never reads as health."""

import json
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.monitor import entity
from cgad.monitor.outputs.delivery import Delivery
from cgad.monitor.scoring import LiveModel
from cgad.monitor.sources.file import FileSource
from cgad.monitor.state.store import Store
from tests.monitor.helpers import records
from tests.plants import FAULT, faulty, plant, timed
from tools.fixtures import FIXTURES, RESTART, table

NEW = timed(pd.concat([faulty(1), faulty(2, "fan")]))
NORMAL = timed(plant(900, seed=3))


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    "owner, method",
    [
        (Store, "add_record"),
        (Store, "compact"),
        (Delivery, "save"),
        (Store, "commit"),
        (FileSource, "committed"),
        (Delivery, "committed"),
        (LiveModel, "save"),
    ],
)
def test_a_kill_at_any_step_loses_and_repeats_nothing(rig, fast_model, monkeypatch, owner, method):
    monkeypatch.setattr(entity, "CHECKPOINT_ROWS", 100)
    monitor, step = rig(model={"start": str(fast_model)}).start(), getattr(owner, method)
    kills, armed = 0, False

    def deadly(*args, **options):
        nonlocal armed
        if not armed:
            return step(*args, **options)
        armed = False
        if kills % 2:  # Before the step and after it, in turn.
            step(*args, **options)
        raise Killed

    monkeypatch.setattr(owner, method, deadly)
    for start in range(0, len(NEW), 80):
        try:
            armed = True
            monitor.feed(NEW[start : start + 80])
        except Killed:
            kills += 1
            monitor.start().settle()
        armed = False
    assert kills >= 3
    batch = cgad.Detector.load(fast_model).score(NEW)
    closed = [event for event in batch.events if not event.ongoing]
    opens, closes = monitor.records("event_open"), monitor.records("event_close")
    assert [one["start"] for one in opens] == [event.start for event in batch.events]
    assert [(one["end"], one["event"]) for one in closes] == [
        (event.end, one["id"]) for event, one in zip(closed, opens, strict=False)
    ]
    assert [one["peak"] for one in closes] == pytest.approx([event.peak for event in closed])
    numbers = [int(one["id"].split("-")[1]) for one in monitor.records()]
    assert numbers == list(range(1, len(numbers) + 1))
    status = monitor.service.status.entities["default"]
    assert (status.progress.rows, status.score) == (len(NEW), pytest.approx(batch.score.iloc[-1]))


def test_a_damaged_stream_state_costs_no_event(rig, fast_model):
    monitor = rig(model={"start": str(fast_model)}).start()
    monitor.feed(NEW[:170])
    (monitor.folder / "m.monitor/entities/default/stream.state").write_text("damaged")
    monitor.start().feed(NEW[170:450])
    faults = [one["type"] for one in monitor.records() if one.get("start") == FAULT.start]
    assert [kind for kind in faults if kind != "event_update"] == ["event_open", "event_close"]


def test_it_records_trains_and_scores_what_came_meanwhile(rig):
    monitor = rig().start()
    monitor.settle()
    assert "No such file" in monitor.service.status.source_problem
    monitor.ahead = 20
    monitor.feed(NORMAL[:300])
    assert monitor.metrics()["cgad_recorded_ratio"][0][1] == 0.5
    assert "300 of 600 rows" in " ".join(monitor.service.status.problems(monitor.now()))
    assert "cgad_alarm" not in monitor.metrics()
    monitor.write(NORMAL[300:])
    monitor.service.round()  # Training begins, and its outcome is taken up a round later.
    monitor.feed(timed(faulty()[:180], "2024-03-01 15:00"))
    assert 900 + FAULT.start in [one["start"] for one in monitor.records("event_open")]
    metrics = monitor.metrics()
    assert metrics["cgad_alarm"][0][1] == 1
    assert metrics["cgad_score_ratio"][0][1] > 1
    assert metrics["cgad_cause"][0][0] == {"entity": "default", "rank": "1", "signal": "flow"}
    assert monitor.healthy()


def test_units_that_change_from_line_to_line_are_converted(rig):
    monitor, rows = rig().start(), NORMAL[["feed", "flow"]].round(2)
    slow = np.arange(len(rows)) % 3 == 0
    written = np.where(
        slow, (rows["flow"] / 1000).map("{:.5f} s".format), rows["flow"].map("{} ms".format)
    )
    monitor.feed(rows.assign(flow=written)[:700])
    monitor.feed(rows.assign(flow=written)[700:])
    batch = cgad.Detector("fast").fit(rows[:700]).score(rows)
    score = monitor.service.status.entities["default"].score
    assert score == pytest.approx(batch.score.iloc[-1], rel=0.01)


def test_a_stalled_source_is_not_health_even_if_the_loop_hangs_or_restarts(rig, fast_model):
    monitor = rig(model={"start": str(fast_model)}).start()
    monitor.feed(NORMAL[:50])
    assert monitor.healthy()
    monitor.ahead = 11 * 60
    for then in (lambda: None, monitor.settle, lambda: monitor.start().settle()):
        then()
        assert (monitor.state(), monitor.healthy()) == ("stalled", False)
        assert not {"cgad_alarm", "cgad_score_ratio"} & monitor.metrics().keys()
    assert len([one for one in monitor.records() if "No row has come" in one["text"]]) == 1


@pytest.mark.parametrize("how", ["silent", "stuck"])
def test_a_dead_sensor_is_not_health_until_it_is_back(rig, fast_model, how):
    monitor, rows = rig(model={"start": str(fast_model)}).start(), NORMAL[:200].copy()
    rows.iloc[50:120, 4] = np.nan if how == "silent" else rows.iloc[50, 4]
    monitor.feed(rows[:100])
    for then in (lambda: None, lambda: monitor.start().settle()):
        then()
        assert (monitor.state(), monitor.healthy()) == ("degraded", False)
        labels = {"entity": "default", "signal": "fan", "how": how}
        assert monitor.metrics()["cgad_dead_signal"] == [(labels, 1)]
    monitor.feed(rows[100:])
    assert monitor.healthy()
    assert sum("'fan'" in one["text"] for one in monitor.records("notice")) == 2


def test_series_that_appear_or_vanish_are_told_and_stop_nothing(rig, fast_model):
    monitor = rig(model={"start": str(fast_model)}).start()
    monitor.feed(NEW[:100])
    monitor.feed(NEW[100:180].drop(columns="fan").assign(newcomer=1.5), header=True)
    told = " ".join(one["text"] for one in monitor.records("notice"))
    assert "'newcomer'" in told
    assert "'fan'" in told
    metrics = monitor.metrics()
    assert metrics["cgad_unwatched_series"][0][1] == metrics["cgad_alarm"][0][1] == 1


def test_rows_of_other_signals_alone_are_not_health(rig, fast_model):
    monitor = rig(model={"start": str(fast_model)}).start()
    monitor.feed(NORMAL[:5].add_prefix("other "))
    assert (monitor.state(), monitor.healthy()) == ("blind", False)


def test_rows_that_have_turned_empty_are_not_health(rig, fast_model, run_cli):
    monitor, rows = rig(model={"start": str(fast_model)}).start(), NORMAL[:100].copy()
    rows.iloc[50:80] = np.nan
    monitor.feed(rows[:80])
    assert (monitor.state(), "cgad_alarm" in monitor.metrics()) == ("blind", False)
    monitor.stop()
    code, _, error = run_cli("monitor", monitor.file, "--once")
    assert (code, "none can be scored" in error) == (2, True)
    monitor.start().feed(rows[80:])
    assert monitor.healthy()


def test_once_fails_if_a_first_model_cannot_be_trained_or_loaded(rig, run_cli, tmp_path):
    periods = tmp_path / "p.csv"
    periods.write_text("start,end,kind\n2024-03-01 00:00,2024-03-01 03:00,fault\n")
    monitor = rig(model={"periods": "p.csv"})

    def once(rows):
        monitor.write(rows)
        return run_cli("monitor", monitor.file, "--once")[::2]

    assert once(NORMAL[:500])[0] == 0
    code, error = once(NORMAL[500:650])
    assert (code, "The periods leave" in error) == (2, True)
    assert once(NORMAL[650:])[0] == 0
    (tmp_path / "m.monitor/entities/default/v1/manifest.json").write_text("{}")
    assert once(NORMAL[:0])[0] == 2


def test_a_damaged_model_stops_no_other_entity_and_can_be_forgotten(rig, fast_model, run_cli):
    monitor = rig(source={"entity": "pump"}, model={"start": str(fast_model)}).start()
    both = pd.concat([NEW.assign(pump="a"), NEW.assign(pump="b")]).sort_index()
    monitor.feed(both[:200])
    (monitor.folder / "m.monitor/entities/a/v1/manifest.json").write_text("{}")
    monitor.start().feed(both[200:360])
    assert (monitor.state("a"), monitor.state("b")) == ("failed", "watching")
    assert monitor.metrics()["cgad_alarm"] == [({"entity": "b"}, 1)]
    monitor.stop()
    assert run_cli("monitor", monitor.file, "--forget", "--entity", "a")[0] == 0
    monitor.start().settle()
    assert monitor.healthy()
    assert not (monitor.folder / "m.monitor/entities/a").exists()


def test_the_rows_on_the_disk_are_bounded(rig):
    monitor = rig(model={"rows": 10**4, "max_rows": 10**4}).start()
    monitor.service._trainer.due = lambda entity: False
    rows, sizes = timed(pd.DataFrame({"a": np.arange(30_000.0)})), []
    for start in range(0, len(rows), 2000):
        monitor.feed(rows[start : start + 2000])
        sizes.append(monitor.service._store._db.execute("PRAGMA page_count").fetchone()[0])
    assert sizes[-1] == sizes[-5]
    top, block = monitor.service._store.rows("default", 0, len(rows))
    assert (top, block.values[:, 0].tolist()) == (20_000, list(range(20_000, 30_000)))


def test_a_folder_takes_one_monitor_and_no_later_format(rig, run_cli):
    monitor = rig().start()
    assert "Another monitor is running" in run_cli("monitor", monitor.file, "--once")[2]
    monitor.stop()
    with sqlite3.connect(monitor.folder / "m.monitor/monitor.sqlite") as database:
        header = json.dumps({"format": "cgad monitor", "format_version": 2})
        database.execute("UPDATE state SET value = ? WHERE key = 'format'", (header,))
    with pytest.raises(cgad.ModelError, match="newer cgad"):
        monitor.start()


def test_a_folder_restored_from_a_copy_uses_no_id_again(rig, fast_model, tmp_path):
    monitor = rig(model={"start": str(fast_model)}, outputs={"events": "all.jsonl"}).start()
    monitor.feed(NEW[:100])
    monitor.stop()
    shutil.copytree(tmp_path / "m.monitor", tmp_path / "copy")
    monitor.start().feed(NEW[100:300])
    monitor.stop()
    shutil.rmtree(tmp_path / "m.monitor")
    (tmp_path / "copy").rename(tmp_path / "m.monitor")
    monitor.start().feed(NEW[300:])
    told = [json.loads(line) for line in (tmp_path / "all.jsonl").read_text().splitlines()]
    assert len({one["id"] for one in told}) == len(told)
    assert 300 + FAULT.start in [one.get("start") for one in told]


def test_a_stored_folder_of_format_1_goes_on_in_the_middle_of_its_event(tmp_path, run_cli):
    shutil.copytree(FIXTURES / "monitor", tmp_path, dirs_exist_ok=True)
    (opened,) = [one for one in records(tmp_path, "event_open") if one["start"] == 460]
    with (tmp_path / "rows.csv").open("a") as file:
        file.writelines((FIXTURES / "new.csv").read_text().splitlines(True)[RESTART + 1 :])
        table(200, seed=2).shift(100, freq="min").to_csv(file, header=False)
    assert run_cli("monitor", tmp_path / "m.yaml", "--once")[0] == 0
    model = cgad.Detector.load(
        tmp_path / "m.monitor/entities/default/v1", {"data.resample": "1min"}
    )
    (event,) = [event for event in model.score(tmp_path / "rows.csv").events if event.start == 460]
    (closed,) = [one for one in records(tmp_path, "event_close") if one["event"] == opened["id"]]
    assert (closed["end"], closed["peak"]) == (event.end, pytest.approx(event.peak, rel=1e-4))
