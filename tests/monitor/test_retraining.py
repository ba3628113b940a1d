import itertools
import os
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.detector import pipeline_of
from cgad.monitor.config import read_config
from cgad.monitor.outputs.pages import Pages
from cgad.monitor.retraining import gate, trainer
from cgad.monitor.state.block import Block
from tests.monitor.helpers import Rig, until
from tests.plants import plant, timed

ROWS = timed(plant(4000, seed=5)[["feed", "flow", "level"]])
DAILY = {"retrain": "1d", "rows": 1000}


def fitted(rows, risk=1e-3):
    return pipeline_of(cgad.Detector("fast", {"threshold.risk": risk}).fit(rows))


@pytest.fixture(scope="module")
def good():
    return fitted(ROWS[:1500])


def verdict(old, new, loss=1.0, losses=None):
    recent = ROWS[2000:3200]
    block = Block(recent.index.as_unit("us").asi8, list(recent), recent.to_numpy())
    everywhere = np.ones(len(block), dtype=bool)
    rows = gate.Rows(block, "UTC", everywhere, ~everywhere, everywhere)
    return gate.compare(old, new, rows, np.arange(len(block)) >= 400, loss, losses or {})


def test_the_gate_passes_an_equal_model_but_losses_do_not_add_up(good):
    assert verdict(good, good) == (True, verdict(good, good).text, 1.0, {})
    assert not verdict(good, good, loss=1.2).accepted
    assert "'level'" in verdict(good, good, losses={"level": 2.1}).text


@pytest.mark.parametrize("seed", range(5))
def test_no_run_of_accepted_models_goes_blind_in_any_signal(seed):
    """Each candidate is worse in one signal, and the others' gains hide that in the mean."""
    random, offsets, last = np.random.default_rng(seed), np.ones(20), gate.Verdict(True, "")
    best, accepted = offsets, 0
    for _ in range(100):
        ratios = np.append(random.uniform(1, 1.9), np.exp(random.normal(-0.02, 0.05, 19)))
        found = gate._judge_sensitivity("", pd.Series(ratios).rename(str), *last[2:])
        if found.accepted:
            offsets, last, accepted = offsets * ratios, found, accepted + 1
            best = np.minimum(best, offsets)
            assert (offsets / best).max() <= 2
    assert accepted > 1


def test_the_gate_tries_every_signal_however_long_that_takes(good, monkeypatch):
    monkeypatch.setattr("time.process_time", itertools.count(step=1000).__next__)
    assert "'level'" in verdict(good, fitted(ROWS[:1500].drop(columns="level"))).text


def test_the_gate_refuses_more_false_alarms_and_accepts_fewer(good):
    biased = fitted(ROWS[:1500].assign(flow=ROWS["flow"] + 3))
    assert not verdict(good, biased).accepted
    assert verdict(biased, good).accepted


@pytest.mark.parametrize("spoil", ["noisy", "absent"])
def test_the_gate_refuses_a_model_that_is_blind_in_one_signal(good, spoil):
    rows = ROWS[:1500].drop(columns="level")
    if spoil == "noisy":
        rows["level"] = ROWS["level"][:1500] + np.random.default_rng(0).normal(size=1500)
    found = verdict(good, fitted(rows))
    assert not found.accepted
    assert "'level'" in found.text


@pytest.fixture
def seen(monkeypatch):
    """The rows of each training."""
    found, fit = [], cgad.Detector.fit

    def spy(self, runs):
        found.append(pd.concat([run.frame for run in runs]).tz_localize(None))
        return fit(self, runs)

    monkeypatch.setattr(cgad.Detector, "fit", spy)
    return found


def test_events_and_periods_are_left_out_and_the_operator_has_the_last_word(rig, seen, tmp_path):
    rows, at = ROWS[:2900].copy(), ROWS.index
    rows.iloc[1400:1420, 1] += 60
    rows.iloc[1800:1805, 1] += 60
    periods = [(at[200], at[299], "maintenance"), (at[1790], at[1810], "normal")]
    pd.DataFrame(periods, columns=["start", "end", "kind"]).to_csv(tmp_path / "p.csv", index=False)
    monitor = rig(model=DAILY | {"periods": "p.csv"}).start()
    monitor.feed(rows[:1200])
    monitor.feed(rows[1200:])
    first, second = (at.isin(frame.index) for frame in seen)
    assert (first.sum(), first[200:300].any()) == (1100, False)
    assert not second[200:300].any()
    assert not second[1400:1420].any()
    assert second[1790:1811].all()
    assert not second[2500:].any(), "the latest rows are held out"


def test_a_lasting_fault_is_not_learnt_once_its_alarm_has_faded(rig, seen):
    rows = ROWS.copy()
    rows.iloc[1300:, 1] += 40
    monitor = rig(model=DAILY).start()
    for start in range(0, 4000, 1000):
        monitor.feed(rows[start : start + 1000])
    assert all(frame.index[-1] < rows.index[1300] for frame in seen)
    assert "mark it so in the periods file" in monitor.records("model")[-1]["text"]
    metrics = monitor.metrics()
    assert metrics["cgad_alarm"][0][1] or "cgad_absorbed_offset" in metrics


def test_versions_are_kept_and_one_command_goes_back(rig, run_cli, monkeypatch):
    outcomes, spent = iter([True, False, True]), []

    def compare(*given):
        spent.append(given[-2:])
        return gate.Verdict(next(outcomes), "So it is.", 1.05, {"flow": 1.5})

    monkeypatch.setattr("cgad.monitor.retraining.job.compare", compare)
    monitor = rig(model={"retrain": "10h", "versions": 2}).start()
    for start in range(0, 2800, 700):
        monitor.start().feed(ROWS[start : start + 700])
    assert spent == [(1.0, {}), *[(1.05, {"flow": 1.5})] * 2]
    told = [(one["model"], one["accepted"]) for one in monitor.records("model")]
    assert told == [(1, True), (2, True), (3, False), (4, True)]
    folder = monitor.folder / "m.monitor/entities/default"
    assert sorted(path.name for path in folder.glob("v*")) == ["v2", "v3", "v4"]
    monitor.stop()
    assert "uses model 2" in run_cli("monitor", monitor.file, "--rollback")[1]
    monitor.start().feed(ROWS[2800:2850])
    status = monitor.service.status.entities["default"]
    batch = cgad.Detector.load(folder / "v2").score(ROWS[:2850])
    assert status.score == pytest.approx(batch.score.iloc[-1], rel=0.01)
    listed = run_cli("monitor", monitor.file, "--versions")[1]
    assert "2, in use" in listed
    assert "4, withdrawn" in listed
    code, _, error = run_cli("monitor", monitor.file, "--rollback")
    assert (code, "no earlier version" in error) == (2, True)


def test_retraining_does_not_hide_a_dead_sensor(rig, monkeypatch):
    monkeypatch.setattr(gate, "MEAN_LOSS", 2.0)
    rows = ROWS.copy()
    rows.iloc[700:, 2] = np.nan
    model = {"retrain": "2d", "max_rows": 2500, "settings": {"threshold.risk": 1e-4}}
    monitor = rig(model=model).start()
    monitor.feed(rows[:700])
    monitor.feed(rows[700:])
    assert monitor.records("model")[-1]["accepted"]
    assert monitor.metrics()["cgad_dead_signal"][0][0]["how"] == "lost"
    assert not monitor.healthy()
    monitor.stop()
    acknowledged = rig(model=model | {"settings": {"data.ignore": ["level"]}}).start()
    acknowledged.settle()
    assert acknowledged.healthy()


def test_a_fault_that_the_next_model_has_adapted_to_stays_out_of_training(
    rig, tmp_path, monkeypatch
):
    rows = ROWS[:2000].copy()
    rows.iloc[1300:, 2] += 12
    for name, wander in [("steady", 0), ("adapting", 3)]:
        level = ROWS["level"][:1000] + wander * np.sin(np.arange(1000) / 150)
        cgad.Detector("fast").fit(ROWS[:1000].assign(level=level)).save(tmp_path / name)
    monitor = rig(model={"start": "steady"}).start()
    monitor.feed(rows[1000:1900])
    entity = monitor.service._entities["default"]
    assert entity.ledger.event
    monkeypatch.setattr("cgad.monitor.scoring.LiveModel.absorbed", {"level": 12.0})
    entity.keep(tmp_path / "adapting", version := replace(entity.ledger.versions[0], number=2))
    entity.use(version, "", monitor.now())
    monitor.feed(rows[1900:])
    closed = monitor.records("event_close")[-1]
    assert (closed["ended_by"], "level" in closed["absorbed"]) == ("model_change", True)
    assert entity.ledger.spans[-1][1] is None


def test_a_training_that_hangs_is_ended_and_told_and_the_next_one_runs(tmp_path, monkeypatch):
    def hang(job):
        (tmp_path / "pid").write_text(str(os.getpid()))
        (tmp_path / "hanging").touch()
        time.sleep(600)

    cgad.Detector("fast").fit(ROWS[:1000]).save(tmp_path / "first")
    monitor = Rig(tmp_path, model=DAILY | {"start": "first", "timeout": "1h"}).start()
    try:
        with monkeypatch.context() as patch:
            patch.setattr(trainer, "train", hang)
            monitor.write(ROWS[:1500])
            until(lambda: not monitor.service.round() and not monitor.service.settled)
            until((tmp_path / "hanging").exists)
            later = SimpleNamespace(monotonic=lambda: time.monotonic() + 3600)
            patch.setattr(trainer, "time", later)
            monitor.settle()
        with pytest.raises(ProcessLookupError):
            os.kill(int((tmp_path / "pid").read_text()), 0)
        assert "ended after 1h" in monitor.records("model")[-1]["text"]
        assert monitor.metrics()["cgad_training_failed"][0][1] == 1
        page = Pages(read_config(monitor.file)).overview(monitor.service.status, monitor.now())
        assert b"gave no model to use. The training was ended" in page
        monitor.feed(ROWS[1500:3000])
        assert monitor.records("model")[-1]["model"] == 2
    finally:
        monitor.stop()
