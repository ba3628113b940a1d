"""Scoring on a device, as far as it can be tried without a GPU: torch's `meta` stands for one."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import cgad
from cgad.training import hardware, trainer
from tests.plants import plant

NORMAL = plant(240, seed=0)


class AsGpu(TorchDispatchMode):
    """Refuses to mix devices in one operation, and brings zeros back from `meta`."""

    returned = 0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [part for part in tree_leaves((args, kwargs)) if torch.is_tensor(part)]
        assert len({part.device for part in tensors if part.dim()}) <= 1, operator
        if (
            tensors
            and tensors[0].is_meta
            and torch.device("cpu") in tree_leaves((args[1:], kwargs))
        ):
            self.returned += 1
            return torch.zeros(tensors[0].shape, dtype=tensors[0].dtype)
        return operator(*args, **kwargs)


@pytest.mark.parametrize("preset", ["te-gcn-paper", "cvae-paper", "fges-cvae", "vae", "lstm-vae"])
def test_networks_score_and_calibrate_on_the_device_given(preset, monkeypatch):
    monkeypatch.setattr(trainer, "run_job", lambda *_, **__: None)
    monkeypatch.setattr(hardware, "checked_device", str)
    detector = cgad.Detector(preset, {"discovery.kind": "full"}).fit(NORMAL).to("meta")
    for work in (detector.score, detector.calibrate, lambda new: detector.stream().update(new)):
        with AsGpu() as gpu:
            work(NORMAL)
        assert gpu.returned


@pytest.mark.parametrize("preset", ["te-gcn", "cvae"])
@pytest.mark.parametrize("asked", [False, True])
def test_training_calibrates_on_its_device_if_asked(preset, asked, monkeypatch):
    monkeypatch.setattr(trainer, "run_job", lambda *_, **__: None)
    monkeypatch.setattr(hardware, "calibration_device", lambda _: "meta")
    with AsGpu() as gpu:
        settings = {"discovery.kind": "full", "training.calibrate_on_device": asked}
        cgad.Detector(preset, settings).fit(NORMAL)
    assert bool(gpu.returned) == asked


def test_a_device_is_checked(monkeypatch):
    monkeypatch.setattr(hardware, "gpu_count", lambda: 2)
    assert [hardware.checked_device(name) for name in ("cuda", torch.device("cuda", 1))] == [
        "cuda:0",
        "cuda:1",
    ]
    detector = cgad.Detector("pca").fit(NORMAL)
    for name, message in (("cuda:2", "finds 2 CUDA"), ("gpu", "cpu, cuda or cuda:N")):
        with pytest.raises(cgad.ConfigError, match=message):
            detector.to(name)
