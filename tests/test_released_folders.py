"""A run folder and a fleet folder that release 0.1.0 wrote still open, resume and score.

The folders, and the scores that the release gave with them, are never written again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.config import Config
from cgad.config.data import DataConfig
from cgad.fleet.manifest import reads_as_released
from cgad.preprocessing import Preparer
from cgad.training.run_folder import RunFolder
from tools.fixtures import FIXTURES

RUN_SETTINGS = {"training.epochs": 4, "training.batch_size": 32, "model.window": 2}


@pytest.fixture
def copy_of(tmp_path, monkeypatch):
    """Work in a copy of a stored folder, and give the release's scores."""

    def enter(name):
        monkeypatch.chdir(shutil.copytree(FIXTURES / name, tmp_path / name))
        return pd.read_csv("expected.csv")

    return enter


def assert_same(score, expected):
    np.testing.assert_allclose(score, expected, rtol=1e-3, atol=1e-4)


def test_a_stored_checkpoint_scores_as_it_did(copy_of):
    expected = copy_of("run")["checkpoint"]
    detector = cgad.Detector.load("interrupted/run/ae/last.ckpt")
    assert_same(detector.score(FIXTURES / "new.csv").score, expected)


def test_a_stored_run_resumes_where_it_was_interrupted(copy_of, caplog):
    expected = copy_of("run")["resumed"]
    detector = cgad.Detector("ae", RUN_SETTINGS)
    with caplog.at_level("INFO", "cgad"):
        detector.fit("normal.csv", checkpoints="interrupted", resume=True)
    assert "Resuming ae after epoch 2." in caplog.messages
    assert_same(detector.score(FIXTURES / "new.csv").score, expected)


PRESET_RUNS = {
    "default": {"training.epochs": 4, "model.min_rows": 100},
    "fast": {},
    "te-gcn": {"training.epochs": 4, "model.blocks": 1, "model.channels": 4},
}


def resume(preset, **changes):
    detector = cgad.Detector(preset, PRESET_RUNS[preset] | changes)
    return detector.fit(FIXTURES / "run" / "normal.csv", checkpoints=preset, resume=True)


@pytest.mark.parametrize("preset", PRESET_RUNS)
def test_a_stored_run_resumes_although_its_preset_has_changed(preset, copy_of, caplog):
    expected = copy_of("preset_runs")
    stored = json.loads(Path(preset, "run", "run.json").read_text())["configuration"]
    with caplog.at_level("INFO", "cgad"):
        detector = resume(preset)
    assert "keeps its own settings" in caplog.text
    assert "Using the graph that the interrupted run found." in caplog.messages
    assert ("after epoch 2." in caplog.text) == (preset != "fast")
    assert detector.config == Config.model_validate(stored).model_dump(mode="json")
    # Today's code fits the linear part and the scales again, so the scores are not the release's.
    # What the network gains in its last epoch is, if its weights and optimiser carried over.
    if preset != "fast":
        (log,) = Path(preset).glob("run/*/log.csv")
        assert_same(pd.read_csv(log)["held_out_loss"].diff()[4:], expected[preset].diff()[4:])
    assert np.isfinite(detector.score(FIXTURES / "new.csv").score[1:]).all()
    assert resume(preset).threshold == pytest.approx(detector.threshold), "a second resume"


@pytest.mark.parametrize("change", [{"seed": 1}, {"model.incidents": 0.1}])
def test_a_stored_run_still_refuses_settings_of_the_users_own(change, copy_of):
    copy_of("preset_runs")
    with pytest.raises(cgad.ModelError, match=f"other settings for .*{next(iter(change))}"):
        resume("fast", **change)


def test_a_stored_run_keeps_its_own_scaling_of_a_heavy_tail(copy_of, caplog):
    copy_of("preset_runs")
    normal, detector = pd.read_csv("bursts.csv"), cgad.Detector("ae", RUN_SETTINGS)
    stored = RunFolder.read(Path("bursts/run")).data()[0].signals.scale
    assert not np.allclose(Preparer.fit([normal], DataConfig())[0].signals.scale, stored)
    with pytest.raises(cgad.ModelError, match="other data"):
        detector.fit(normal[::-1].reset_index(drop=True), checkpoints="bursts", resume=True)
    with caplog.at_level("INFO", "cgad"):
        detector.fit("bursts.csv", checkpoints="bursts", resume=True)
    assert "Resuming ae after epoch 2." in caplog.messages


def test_a_stored_run_without_rows_to_confirm_its_data_drops_its_graph(copy_of, caplog):
    copy_of("preset_runs")
    detector = cgad.Detector("fast").fit("bursts.csv", checkpoints="fast", resume=True)
    assert "cannot be confirmed" in caplog.text
    assert detector.graph.signals == ("load", "bursts")


def test_a_stored_fleet_scores_as_it_did(copy_of, run_cli):
    expected = copy_of("fleet")
    assert run_cli("fleet", "score", "models", "new.csv", "--jobs", 1, "--out", "scored")[0] == 0
    for folder in expected:
        assert_same(pd.read_csv(f"scored/{folder}/scores.csv")["score"], expected[folder])


def test_a_stored_fleet_resumes_with_the_entity_that_it_lacks(copy_of, run_cli):
    copy_of("fleet")
    shutil.rmtree("models/north")
    line = "fleet train normal.csv --entity site --preset fast --jobs 1 --out models"
    assert run_cli(*line.split())[0] == 0
    status = pd.read_csv("models/summary.csv", index_col="entity")["status"]
    assert status.to_dict() == {"South 2": "kept", "north": "trained"}
    assert run_cli("fleet", "score", "models", "new.csv", "--jobs", 1, "--out", "scored")[0] == 0


def test_training_a_stored_fleet_again_leaves_its_models_their_way_of_reading(copy_of, run_cli):
    expected = copy_of("fleet")
    normal, new = pd.read_csv("normal.csv", dtype=str), pd.read_csv("new.csv", dtype=str)
    normal[normal["site"] == "north"].assign(site="east").to_csv("east.csv", index=False)
    new.loc[1:, "a"] += " K"  # Beside a bare number, today's reader takes that for thousands.
    new.to_csv("new.csv", index=False)
    train = "--entity site --preset mahalanobis --jobs 1 --out models --overwrite"
    assert run_cli("fleet", "train", "east.csv", *train.split())[0] == 0
    assert run_cli("fleet", "score", "models", "new.csv", "--jobs", 1, "--out", "scored")[0] == 0
    for folder in expected:
        assert_same(pd.read_csv(f"scored/{folder}/scores.csv")["score"], expected[folder])
    assert run_cli("fleet", "train", "east.csv", "normal.csv", *train.split())[0] == 0
    assert not reads_as_released(Path("models"))
