"""Workers on GPUs, against a mock of torch's device count. No test here touches a GPU."""

import os
from collections import Counter
from functools import partial

import joblib
import pytest
import torch

from cgad.config import load_config
from cgad.fleet import workers
from cgad.fleet.jobs import LOST, Outcome
from cgad.fleet.workers import Workers


@pytest.fixture(autouse=True)
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@pytest.mark.parametrize(
    ("preset", "training", "visible", "expected"),
    [
        ("default", {}, None, ("0", "1")),
        ("vae", {}, "5, 3", ("5", "3")),
        ("vae", {}, "GPU-a1,GPU-b2,-1,0", ("GPU-a1", "GPU-b2")),
        ("vae", {"devices": [1]}, None, (None,)),
        ("vae", {"accelerator": "cpu"}, None, ()),
        ("fast", {}, None, ()),
        ("pca", {}, None, ()),
    ],
)
def test_the_gpus_are_those_that_torch_sees(monkeypatch, preset, training, visible, expected):
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert Workers().for_training([load_config(preset, {"training": training})]).gpus == expected


def test_each_process_sees_one_gpu_and_so_does_its_successor():
    see = partial(os.getenv, "CUDA_VISIBLE_DEVICES")
    spread = Workers(2).for_training([load_config("vae")])
    found = dict(spread.run([see, see, partial(os._exit, 1), *[see] * 3], "test"))
    assert found.pop(2).error == LOST
    assert (found[0].value, found[1].value) == ("0", "1")
    assert {outcome.value for outcome in found.values()} == {"0", "1"}
    assert see() is None


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--preset", "vae"], {"0": 4, "1": 4}),
        (["--preset", "vae", "--jobs", 11], {"0": 6, "1": 5}),
        (["--preset", "fast"], {None: 12}),
    ],
)
def test_a_fleet_on_many_cores_opens_few_contexts(
    run_cli, tmp_path, monkeypatch, options, expected
):
    seen = Counter()

    class Pool:
        def __init__(self, size, timeout, env):
            seen[env.get("CUDA_VISIBLE_DEVICES")] += size

        def submit(self, *job):
            (future := workers.Future()).set_result(Outcome({"status": "trained"}))
            return future

        def shutdown(self):
            pass

    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr("joblib.externals.loky.ProcessPoolExecutor", Pool)
    files = [tmp_path / f"p{number}.csv" for number in range(12)]
    assert run_cli("fleet", "train", *files, "--out", tmp_path / "fleet", *options)[0] == 0
    assert seen == expected
