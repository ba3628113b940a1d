"""Weights & Biases, with the real client offline, reading back what it wrote."""

import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import wandb
import yaml
from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

import cgad
from cgad.config import load_config
from cgad.training.tracking import Tracker

ROOT = Path(__file__).parents[2]
TRAIN = (
    "train normal.csv --out m --preset vae --set training.epochs=4 "
    "--set discovery.kind=granger_lasso --set wandb.enabled=true --set wandb.project=pumps"
)
QUICK = "train normal.csv --out m --preset mahalanobis --set wandb.enabled=true"
BLOCK, HEADER = 32768, 7


@pytest.fixture(autouse=True)
def offline(tables, monkeypatch):
    for name in ("DIR", "DATA_DIR", "CACHE_DIR", "CONFIG_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tables))
    for name in ("STATS", "MACHINE_INFO"):
        monkeypatch.setenv(f"WANDB__DISABLE_{name}", "true")
    yield
    wandb.teardown()


@pytest.fixture
def no_picture(monkeypatch):
    """Drawing the graph is most of what a small run costs."""
    monkeypatch.setattr(Tracker, "trained", lambda *_: None)


def records(kind):
    """The records of one kind in all offline logs, which are in LevelDB's block format."""
    found = []
    for path in sorted(Path("wandb").glob("offline-run-*/*.wandb"), key=os.path.getmtime):
        log, at, pending = path.read_bytes(), HEADER, b""
        while at + HEADER <= len(log):
            if BLOCK - at % BLOCK < HEADER:
                at += BLOCK - at % BLOCK
                continue
            _, size, part = struct.unpack_from("<IHB", log, at)
            pending += log[at + HEADER : at + HEADER + size]
            at += HEADER + size
            if part in (1, 4):  # A whole record, or the last piece of one.
                found.append(Record.FromString(pending))
                pending = b""
    return [getattr(record, kind) for record in found if record.HasField(kind)]


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def logged(key):
    rows = [values(history.item) for history in records("history")]
    return [row[key] for row in rows if key in row]


def media(key):
    (path,) = Path("wandb").glob(f"offline-run-*/files/{logged(f'{key}.path')[0]}")
    return path.read_bytes()


def test_one_record_holds_an_interrupted_run_its_model_and_its_evaluation(run, interrupt):
    interrupt(2)
    assert run(TRAIN)[0] != 0
    status, _, messages = run(f"{TRAIN} --resume")
    assert (status, "failed" in messages) == (0, False)
    status, output, _ = run("evaluate m new.csv --labels truth --json")
    assert status == 0
    wandb.teardown()

    detector = cgad.Detector.load("m")
    identity = {(each.project, each.run_id) for each in records("run")}
    assert identity == {("pumps", detector.config["wandb"]["id"])}
    assert [each.exit_code for each in records("exit")] == [1, 0, 0, 0]
    settings = {k: v for each in records("config") for k, v in values(each.update).items()}
    assert settings["training"] == detector.config["training"]

    log = pd.read_csv("m/run/vae/log.csv")
    assert logged("vae/epoch") == [0, 1, 2, 3, 4]
    assert logged("vae/held_out_loss") == pytest.approx(list(log.held_out_loss))
    assert logged("vae/train_loss") == pytest.approx(list(log.train_loss[1:]))
    assert media("graph").startswith(b"\x89PNG")

    assert logged("evaluation/ap") == [json.loads(output)["ap"]]
    table = json.loads(media("evaluation/event_table"))
    starts = [event.start for event in detector.score("new.csv").events]
    assert starts
    assert list(pd.DataFrame(table["data"], columns=table["columns"]).start) == starts

    (model,) = (each for each in records("artifact") if each.type == "model")
    Path("fetched").mkdir()
    for entry in model.manifest.contents:
        Path("fetched", entry.path).write_bytes(Path(entry.local_path).read_bytes())
    assert cgad.Detector.load("fetched").threshold == detector.threshold


@pytest.mark.parametrize(
    "broken", ["wandb.init", "wandb.Run.log", "wandb.Run.log_artifact", "wandb.Run.finish"]
)
def test_a_tracking_failure_never_costs_the_model(run, monkeypatch, broken):
    def fail(*args, **kwargs):
        raise OSError("the service is down")

    with monkeypatch.context() as patch:
        patch.setattr(broken, fail)
        status, _, messages = run(TRAIN)
    assert (status, "the service is down" in messages) == (0, True)
    assert cgad.Detector.load("m").score("new.csv").alarm.any()
    assert len(pd.read_csv("m/run/vae/log.csv")) == 5


def test_the_sweep_file_drives_train_py(tables):
    """Does what `wandb agent` does for one trial; the agent itself needs the service."""
    sweep = yaml.safe_load((ROOT / "conf/sweep.yaml").read_text())
    choices = {
        key: space.get("values") or [space["min"], space["max"]]
        for key, space in sweep["parameters"].items()
    }
    for key, options in choices.items():
        assert all(load_config("te-gcn", {key: option}) for option in options)
    trial = {key: options[0] for key, options in choices.items()} | {"training.epochs": 1}
    job = {"args": {key: {"value": value} for key, value in trial.items()}}
    Path("trial.json").write_text(create_sweep_command_args(job)["args_json"][0])
    Path("data").mkdir()
    Path("normal.csv").rename("data/normal.csv")
    Path(sweep["program"]).write_text((ROOT / sweep["program"]).read_text())

    command = [{"${args_json_file}": "trial.json"}.get(part, part) for part in sweep["command"]]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, env=os.environ | {"WANDB_RUN_ID": "trial1", "PATH": path}, check=True)
    config = cgad.Detector.load("checkpoints/sweep/trial1").config
    assert (config["model"]["window"], config["wandb"]["id"]) == (trial["model.window"], "trial1")
    assert logged(sweep["metric"]["name"])


@pytest.mark.parametrize(
    ("variables", "key", "expected"),
    [
        ({"PROJECT": "mine"}, "", ("", "mine")),
        ({"PROJECT": "mine"}, "--set wandb.project=pumps", ("", "pumps")),
        (
            {"SWEEP_ID": "s1", "RUN_ID": "trial1", "PROJECT": "tuning", "ENTITY": "team"},
            "--set wandb.project=pumps",
            ("team", "tuning"),
        ),
    ],
)
def test_an_evaluation_goes_where_its_training_went(
    run, monkeypatch, no_picture, variables, key, expected
):
    with monkeypatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(f"WANDB_{name}", value)
        assert run(f"{QUICK} {key}")[0] == 0
        wandb.teardown()
    monkeypatch.setenv("WANDB_PROJECT", "elsewhere")
    assert run(f"{QUICK} {key} --resume")[0] == 0
    assert run("evaluate m new.csv --labels truth")[0] == 0
    wandb.teardown()
    record = cgad.Detector.load("m").config["wandb"]["id"]
    assert {(r.entity, r.project, r.run_id) for r in records("run")} == {(*expected, record)}
    assert logged("evaluation/ap")


@pytest.mark.parametrize("by", ["variable", "file"])
def test_a_disabled_client_beats_the_offline_key(run, monkeypatch, by):
    if by == "file":  # As `wandb disabled` writes it.
        monkeypatch.delenv("WANDB_MODE")
        Path("settings").write_text("[default]\nmode = disabled\n")
    else:
        monkeypatch.setenv("WANDB_MODE", "disabled")
    status, _, messages = run(f"{QUICK} --set wandb.offline=true")
    assert (status, "Weights" in messages, records("run")) == (0, False, [])
    assert cgad.Detector.load("m").config["wandb"]["id"] is None


def test_epochs_that_a_kill_kept_from_the_record_are_sent_on_resuming(
    run, monkeypatch, interrupt, no_picture
):
    with monkeypatch.context() as killed:  # Nothing leaves the buffer, and nothing is closed.
        killed.setattr(Tracker, "losses", lambda *_: None)
        killed.setattr(Tracker, "__exit__", lambda self, *_: self._run.finish())
        interrupt(2)
        run(TRAIN)
    assert run(f"{TRAIN} --resume")[0] == 0
    assert run(f"{TRAIN} --resume")[0] == 0
    wandb.teardown()
    log = pd.read_csv("m/run/vae/log.csv")
    assert logged("vae/epoch") == [0, 1, 2, 3, 4]
    assert logged("vae/train_loss") == pytest.approx(list(log.train_loss[1:]))


def test_each_file_keeps_its_own_evaluation(run, no_picture):
    run(QUICK)
    Path("later").mkdir()
    pd.read_csv("new.csv").eval("truth = 1 - truth").to_csv("later/new.csv", index=False)
    files = "new.csv", "later/new.csv", "later/../new.csv"
    aps = [json.loads(run(f"evaluate m {file} --labels truth --json")[1])["ap"] for file in files]
    wandb.teardown()
    summary = {k: v for each in records("history") for k, v in values(each.item).items()}
    own = [v for k, v in summary.items() if k.startswith("evaluation/new-") and k.endswith("/ap")]
    assert own == aps[:2] and aps[0] > aps[1] + 0.1
    assert logged("evaluation/ap") == aps


def test_a_fleets_runs_are_named_after_their_entities(run, monkeypatch, no_picture):
    monkeypatch.setenv("WANDB_RUN_ID", "shared")
    Path("Pump7.csv").write_text(Path("normal.csv").read_text())
    line = f"fleet {QUICK} Pump7.csv --jobs 1 --set wandb.name=may"
    assert "2 trained" in run(line)[1]
    assert "2 kept" in run(line)[1]
    assert run(f"fleet {QUICK} --jobs 1 --out unnamed")[0] == 0
    wandb.teardown()
    names = {each.run_id: each.display_name for each in records("run")}
    assert sorted(names.values()) == ["may-Pump7", "may-normal", "normal"]
