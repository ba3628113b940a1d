"""Resuming a run with more epochs than it was started with."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cgad


def line(epochs, out="m", more=""):
    return f"train normal.csv --out {out} --preset vae --set training.epochs={epochs} {more}"


def assert_same(model, other):
    scores = [cgad.Detector.load(each).score("normal.csv").score for each in (model, other)]
    np.testing.assert_array_equal(*scores)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("more", ["", "--set cleaning.share=0.2 --set cleaning.rounds=1"])
@pytest.mark.parametrize("finished", [True, False])
def test_it_ends_as_a_run_that_had_them_from_the_start(tables, run, interrupt, more, finished):
    assert run(line(4, "unbroken", more))[0] == 0
    if not finished:
        interrupt(1, "vae-clean1" if more else None)
    assert (run(line(2, more=more))[0] == 0) == finished
    status, _, messages = run(f"{line(4, more=more)} --resume")
    assert (status, "Resuming vae after" in messages) == (0, True)
    assert_same("m", "unbroken")
    assert list(pd.read_csv("m/run/vae/log.csv").epoch) == [0, 1, 2, 3, 4]
    assert [path.name for path in Path("m").iterdir() if path.is_dir()] == ["run"]


def test_the_model_and_its_run_stay_whole_until_the_longer_one_is_saved(tables, run, interrupt):
    run(line(2))
    before = contents("m")
    interrupt(3)
    assert run(f"{line(4)} --resume")[0] != 0
    assert before.items() <= contents("m").items()
    assert "Resuming vae after epoch 3" in run(f"{line(5)} --resume")[2]
    assert cgad.Detector.load("m/run/vae/last.ckpt").config["training"]["epochs"] == 5


def test_fewer_epochs_are_refused(tables, run):
    run(line(2))
    status, _, messages = run(f"{line(1)} --resume")
    assert (status, "at 2, which may only be raised" in messages) == (2, True)


def test_a_network_that_stopped_early_says_so(tables, run):
    hasty = "--set training.patience=1 --set training.learning_rate=1"
    run(line(30, more=hasty))
    log = Path("m/run/vae/log.csv").read_text()
    status, _, messages = run(f"{line(60, more=hasty)} --resume")
    assert (status, "Early stopping had ended vae" in messages) == (0, True)
    assert Path("m/run/vae/log.csv").read_text() == log
