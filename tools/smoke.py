"""A short use of every dependency, which `make oldest` runs with pytest on the oldest versions.

It is no part of `make test`, whose tests cover all of this on the versions of constraints.txt.
"""

import os
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import cgad
from cgad.cli import COMMANDS, main
from cgad.config import presets
from tests.plants import FAULT, faulty, plant, timed
from tools.oldest import pins


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command that must succeed, beside normal.csv, and give all that it printed."""
    monkeypatch.chdir(tmp_path)
    for name in ("DIR", "DATA_DIR", "CACHE_DIR", "CONFIG_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    timed(plant(600, seed=0)).to_csv("normal.csv")

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(args=line.split())
        printed = "".join(capsys.readouterr())
        assert stop.value.code == 0, printed
        return printed

    return run


def test_the_oldest_versions_are_the_installed_ones():
    for name, pin in pins().items():
        assert Requirement(f"{name}=={pin}").specifier.contains(version(Requirement(name).name))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help(run, command):
    text = run(f"{command} --help")
    assert text.startswith("Usage:") and "\\[" not in text


def test_the_demo_and_its_files(run, monkeypatch):
    with monkeypatch.context() as terminal:  # Progress is then drawn by rich.
        terminal.setattr("sys.stderr.isatty", lambda: True)
        assert "Missed" not in run("demo --preset fast")
    run("train cgad-demo/normal.csv --out m --preset fast")
    assert "Average precision" in run("evaluate m cgad-demo/new.csv --labels label")
    assert "plotly" in Path("cgad-demo/report.html").read_text("utf-8")


@pytest.mark.parametrize("preset", presets())
def test_a_preset_trains_saves_and_sees_a_fault(preset, tmp_path):
    cgad.Detector(preset, {"training.epochs": 4}).fit(plant(800, seed=0)).save(tmp_path)
    score = cgad.Detector.load(tmp_path).score(faulty()).score
    assert score.iloc[FAULT].mean() > score.iloc[: FAULT.start].mean()


@pytest.mark.parametrize(
    "search",
    [
        {"kind": "pcmci"},
        {"kind": "pc"},
        {"kind": "granger_lasso"},
        {"kind": "ges", "score": "kernel", "max_lag": 1},
        {"kind": "transfer_entropy", "estimator": "pyif"},
    ],
    ids=lambda search: search["kind"],
)
def test_a_search_finds_the_strongest_link(search):
    graph = cgad.discover(plant(200, seed=0)[["feed", "flow"]], config={"discovery": search})
    assert {"feed", "flow"} in [{link.source, link.target} for link in graph.links]


def test_tracking(run):
    printed = run("train normal.csv --out m --preset ae --set wandb.enabled=true")
    timed(faulty()).assign(truth=[0, 1] * 150).to_csv("new.csv")
    printed += run("evaluate m new.csv --labels truth")
    import_module("wandb").teardown()
    assert "Biases failed" not in printed
    logs = b"".join(path.read_bytes() for path in Path("wandb").glob("offline-run-*/*.wandb"))
    assert b"ae/held_out_loss" in logs and b"evaluation/ap" in logs
    assert list(Path("wandb").glob("offline-run-*/files/media/images/graph*.png"))


def test_a_fleet_on_cores_and_on_a_cluster(run):
    from distributed import LocalCluster

    assert "1 trained" in run("fleet train normal.csv --out f --preset fast --jobs 2")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, local_directory=os.getcwd(), **local) as cluster:
        address = cluster.scheduler_address
        assert "1 scored" in run(f"fleet score f normal.csv --out s --scheduler {address}")


@pytest.mark.parametrize(
    "module",
    [
        "httpx",
        "onnx",
        "onnxscript",
        "paho.mqtt.client",
        "prometheus_client",
        "torch.utils.tensorboard",
    ],
)
def test_an_extra_imports(module):
    import_module(module)
