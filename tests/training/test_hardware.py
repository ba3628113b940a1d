"""The keys for GPUs, against a mock of torch.cuda. No test here touches a GPU."""

import os
from contextlib import contextmanager
from functools import partial

import pytest
import torch
from lightning.pytorch import Trainer

import cgad
from cgad.config import load_config
from cgad.errors import ConfigError
from cgad.training import hardware
from tests.plants import plant

NORMAL = plant(200, seed=0)


def settings(**keys):
    return load_config("ae", {"training": keys}).training


def readable(read):
    try:
        return read()
    except RuntimeError:
        return "mixed"


def switches():
    backends = torch.backends
    owners = backends.cuda.matmul, backends.mkldnn.matmul, backends.cudnn.conv, backends.cudnn.rnn
    return {
        "deterministic": torch.are_deterministic_algorithms_enabled(),
        "warn_only": torch.is_deterministic_algorithms_warn_only_enabled(),
        "benchmark": backends.cudnn.benchmark,
        "workspace": os.environ.get("CUBLAS_WORKSPACE_CONFIG"),
        "matmul": readable(lambda: backends.cuda.matmul.allow_tf32),
        "cudnn": readable(lambda: backends.cudnn.allow_tf32),
        "precision": readable(torch.get_float32_matmul_precision),
        "newer": [owner.fp32_precision for owner in owners],
    }


@pytest.fixture
def current_gpus(monkeypatch):
    """Four mock GPUs. Gives the stack of those made current."""
    stack = []

    @contextmanager
    def device(index):
        stack.append(index)
        try:
            yield
        finally:
            stack.pop()

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(torch.cuda, "device", device)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", list)
    return stack


def test_a_listed_gpu_is_the_one_that_lightning_gets(current_gpus, monkeypatch):
    def stop(self, **options):
        raise InterruptedError(options["accelerator"], (options["devices"], [*current_gpus]))

    monkeypatch.setattr(Trainer, "__init__", stop)
    with pytest.raises(InterruptedError) as asked:
        cgad.Detector("ae", {"training.devices": [2]}).fit(NORMAL)
    assert (asked.value.args, current_gpus) == (("cuda", ([2], [2])), [])


def test_ranks_take_the_listed_gpus_in_order_on_each_node(current_gpus):
    config, taken = settings(devices=[3, 1], nodes=2), []
    for rank in range(config.processes):
        with hardware.own_gpu(config, rank):
            taken += current_gpus
    assert taken == [3, 1, 3, 1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"devices": [0, 4]}, "needs GPU 4, but torch finds 4"),
        ({"devices": [1], "accelerator": "cpu"}, r"lists the GPUs \[1\], but .* is cpu"),
        *[({"devices": bad}, "list of different GPUs") for bad in ([], [1, 1], [-1], 0, "all")],
    ],
)
def test_a_bad_list_of_devices_is_refused_before_any_work(current_gpus, searches, keys, message):
    with pytest.raises(ConfigError, match=message):
        cgad.Detector("cvae", {"training": keys}).fit(NORMAL)
    assert not searches


@pytest.mark.parametrize("allowed", [True, False])
@pytest.mark.parametrize("callers", ["none", "tf32"])
def test_tf32_is_set_for_training_and_put_back(current_gpus, request, allowed, callers):
    matmul = torch.backends.cuda.matmul
    request.addfinalizer(partial(setattr, matmul, "fp32_precision", matmul.fp32_precision))
    matmul.fp32_precision = callers
    before = switches()
    with hardware.torch_settings("cuda", settings()):
        assert switches() == before
    with pytest.raises(KeyError), hardware.torch_settings("cuda", settings(tf32=allowed)):
        inside = switches()
        raise KeyError
    assert (inside["matmul"], inside["cudnn"]) == (allowed, allowed)
    assert inside["precision"] == ("high" if allowed else "highest")
    assert switches() == before


def test_deterministic_algorithms_hold_during_a_fit_and_no_longer(monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    seen, step, before = [], torch.Tensor.backward, switches()
    monkeypatch.setattr(torch.Tensor, "backward", lambda *a: seen.append(switches()) or step(*a))
    cgad.Detector("ae", {"training": {"deterministic": True, "epochs": 1}}).fit(NORMAL)
    assert seen[0] == before | {"deterministic": True, "benchmark": False, "workspace": ":4096:8"}
    assert switches() == before


def test_an_operation_with_no_deterministic_form_is_named():
    with (
        pytest.raises(ConfigError, match="cannot be met: put_ does not have a deterministic"),
        hardware.torch_settings("cpu", settings(deterministic=True)),
    ):
        torch.zeros(2).put_(torch.tensor([0, 0]), torch.ones(2))
    assert not torch.are_deterministic_algorithms_enabled()
