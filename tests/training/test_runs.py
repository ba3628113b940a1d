"""Run folders: checkpoints, logs, resuming, and what survives a failure."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import cgad
from cgad.errors import ModelError
from tests.plants import faulty, plant

NORMAL, NEW = plant(400, seed=0), faulty()
SETTINGS = {"training.epochs": 4, "discovery.kind": "granger_lasso"}
TRAIN = "train normal.csv --out m --preset vae " + " ".join(
    f"--set {key}={value}" for key, value in SETTINGS.items()
)

PAUSING = """
import sys
from cgad.cli import main
from cgad.training.checkpoint_logger import RunLogger

log = RunLogger.log

def log_and_pause(self, history):
    log(self, history)
    if history[-1]["epoch"] == 3:
        print("paused", flush=True)
        sys.stdin.read()

RunLogger.log = log_and_pause
main()
"""


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def scores(model):
    return cgad.Detector.load(model).score(NEW).score.to_numpy()


@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM"])
def test_a_killed_run_costs_nothing_and_resumes_to_the_same_model(tables, run, searches, how):
    assert run(TRAIN.replace("--out m", "--out unbroken"))[0] == 0
    assert run(f"{TRAIN} --set seed=1")[0] == 0
    before = contents("m")
    command = [sys.executable, "-c", PAUSING, *TRAIN.split(), "--overwrite"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"paused"
        process.send_signal(getattr(signal, how))
        assert process.wait() != 0
    assert before.items() <= contents("m").items()
    assert run("evaluate m/run-next/vae/last.ckpt new.csv --labels truth")[0] == 0

    searches.clear()
    status, _, messages = run(f"{TRAIN} --resume")
    assert (status, searches) == (0, [])
    assert "Resuming vae after epoch 2" in messages
    np.testing.assert_array_equal(scores("m"), scores("unbroken"))
    assert Path("m/run/vae/log.csv").read_text() == Path("unbroken/run/vae/log.csv").read_text()
    assert [path.name for path in Path("m").iterdir() if path.is_dir()] == ["run"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run that overfits, so that its last epoch is not its best."""
    folder = tmp_path_factory.mktemp("finished")
    settings = {"training": {"epochs": 40, "patience": 1, "learning_rate": 0.1}, "model.latent": 3}
    cgad.Detector("vae", settings).fit(NORMAL, checkpoints=folder).save(folder)
    return folder


def test_each_checkpoint_is_plain_data_and_gets_its_own_calibration(finished):
    log = pd.read_csv(finished / "run/vae/log.csv")
    assert list(log.epoch) == list(range(len(log)))
    assert log.held_out_loss.idxmin() == len(log) - 2
    paths = [finished / "run/vae" / name for name in ("best.ckpt", "last.ckpt")]
    assert all(torch.load(path, weights_only=True)["state_dict"] for path in paths)
    model, best, last = map(cgad.Detector.load, [finished, *paths])
    np.testing.assert_array_equal(best.score(NEW).score, model.score(NEW).score)
    assert best.threshold == model.threshold != last.threshold
    assert last.config == model.config
    assert last.config["model"]["latent"] == 3


def test_scoring_a_checkpoint_and_training_fast_stay_light(finished, tables):
    code = f"""
import sys, cgad
cgad.Detector("fast", {{"discovery.kind": "none", "training.devices": 2}}).fit(
    "normal.csv", checkpoints="m"
).save("m")
assert "torch" not in sys.modules and "wandb" not in sys.modules
cgad.Detector.load({str(finished / "run/vae/last.ckpt")!r}).score("normal.csv")
assert "lightning" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: halve(run / "vae/last.ckpt"), "damaged"),
        (lambda run: torch.save({"state_dict": Payload()}, run / "vae/last.ckpt"), "damaged"),
        (lambda run: halve(run / "data.safetensors"), "damaged"),
        (lambda run: halve(run / "run.json"), "damaged"),
        (lambda run: (run / "vae/last.ckpt").unlink(), "no checkpoint"),
        (lambda run: (run / "run.json").unlink(), "not inside its run"),
        (lambda run: (run / "graph.json").unlink(), "lacks graph.json"),
        (lambda run: edit(run / "run.json", stamp="other"), "another run"),
        (lambda run: edit(run / "run.json", format_version=99), "newer cgad"),
    ],
)
def test_a_damaged_run_is_a_clear_error(finished, tables, damage, message):
    damage(shutil.copytree(finished / "run", tables / "run"))
    with pytest.raises(ModelError, match=message):
        cgad.Detector.load("run/vae/last.ckpt")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("normal.csv --set threshold.risk=0.01", "other settings for 'threshold.risk'"),
        ("normal.csv --preset pca", "'model.kind'"),
        ("normal.csv normal.csv", "other data"),
    ],
)
def test_resuming_with_other_data_or_settings_is_refused(tables, run, other, message):
    assert run("train normal.csv --out m --preset mahalanobis")[0] == 0
    before = contents("m")
    status, _, messages = run(f"train --out m --preset mahalanobis --resume {other}")
    assert (status, message in messages, contents("m")) == (2, True, before)


def test_resuming_never_replaces_a_model_that_has_no_run(tables, run):
    line = "train normal.csv --out m --preset mahalanobis --resume"
    status, _, messages = run(line)
    assert (status, "starts from the beginning" in messages) == (0, True)
    shutil.rmtree("m/run")
    status, _, messages = run(line)
    assert (status, "no run to resume" in messages) == (2, True)


def test_a_users_own_folder_named_run_is_left_alone(tables, run):
    Path("m/run").mkdir(parents=True)
    Path("m/run/mine.txt").write_text("mine")
    status, _, messages = run("train normal.csv --out m --preset mahalanobis")
    assert (status, "in the way" in messages, os.listdir("m/run")) == (2, True, ["mine.txt"])


def test_rounds_of_cleaning_resume_and_each_has_its_checkpoints(tmp_path, interrupt, searches):
    def fit(**options):
        cleaning = {"cleaning": {"share": 0.1, "rounds": 1}}
        return cgad.Detector("vae", SETTINGS | cleaning).fit(NORMAL, **options)

    expected = fit().score(NEW).score
    interrupt(2, "vae-clean1")
    with pytest.raises(KeyboardInterrupt):
        fit(checkpoints=tmp_path)
    searches.clear()
    np.testing.assert_array_equal(fit(checkpoints=tmp_path, resume=True).score(NEW).score, expected)
    assert not searches
    np.testing.assert_array_equal(scores(tmp_path / "run/vae-clean1/best.ckpt"), expected)
    uncleaned = cgad.Detector("vae", SETTINGS).fit(NORMAL).score(NEW).score
    np.testing.assert_array_equal(scores(tmp_path / "run/vae/best.ckpt"), uncleaned)


@pytest.mark.parametrize("preset", ["te-gcn", "lstm-vae"])
def test_a_few_dozen_rows_in_runs_shorter_than_a_window_train(preset):
    runs = [NORMAL.iloc[at : at + 6] for at in range(0, 60, 6)]
    settings = {"training.epochs": 2, "discovery.kind": "none"}
    result = cgad.Detector(preset, settings).fit(runs).score(NEW)
    assert np.isfinite(result.threshold)
    assert np.isfinite(result.score[1:]).all()
