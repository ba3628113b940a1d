"""What can be tried of GPU training without a GPU, for the network of every preset."""

import copy
import os
import socket
import subprocess
import sys
from datetime import timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.trainer.connectors import accelerator_connector
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import cgad
from cgad.config import load_config, presets
from cgad.errors import ConfigError, ModelError
from cgad.lightning.networks import module_around
from cgad.lightning.windows import Windows
from cgad.scoring import Calibration
from cgad.training import rendezvous, trainer
from cgad.training.checkpoint_logger import RunLogger
from cgad.training.process_group import ProcessGroup, launched_rank, train_network
from tests.plants import faulty, plant

NORMAL, NEW = plant(404, seed=0), faulty()
GRAPH = pd.DataFrame({"source": ["feed", "flow", "heat", "fan"], "target": "level", "lag": 1})
VARIANTS = {
    "default": {"model.min_rows": 100, "model.quick_test": False},
    "te-gcn sparse": {"model.adjacency": "sparse"},
    "cvae mlp": {"model.mechanism": "mlp"},
    "cvae kmn": {"model.mechanism": "kmn"},
    "cvae cnn": {"model.roots": "cnn"},
    "cvae-paper": {},
    "te-gcn-paper": {},
} | {name: {} for name in ("cvae", "cvae-ckde", "fges-cvae", "te-gcn", "ae", "vae", "lstm-vae")}


@cache
def jobs(variant):
    """The untrained networks that a preset hands to training, with their data."""
    found = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trainer, "run_job", lambda job, _: found.append(copy.deepcopy(job)))
        cgad.Detector(variant.split()[0], VARIANTS[variant], GRAPH).fit(NORMAL)
    assert found
    return found


class OnlyMeta(TorchDispatchMode):
    """Stricter than the meta device itself, which lets some CPU operands through."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        tensors = [part for part in tree_leaves((args, kwargs)) if torch.is_tensor(part)]
        assert all(part.is_meta or not part.dim() for part in tensors), operator
        return operator(*args, **(kwargs or {}))


def test_no_preset_with_a_network_is_left_out():
    kinds = {load_config(variant.split()[0]).model.kind for variant in VARIANTS}
    alike = {name for name in presets() if load_config(name).model.kind in kinds}
    assert alike - set(VARIANTS) == {"ckde"}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_training_step_leaves_no_tensor_on_the_cpu(variant):
    for job in copy.deepcopy(jobs(variant)):
        network = job.network
        windows = Windows(job.data, job.held_out).cut(torch.arange(8), network.history)
        module = module_around(network, job.config, job.data.signals, job.graph).to("meta")
        batch = module.transfer_batch_to_device(windows, module.device, 0)
        optimiser = module.configure_optimizers()
        with OnlyMeta():
            module.train().training_step(batch).backward()
            optimiser.step()
            module.eval().validation_step(batch)
        assert all(weight.grad is not None for weight in network.parameters())  # As DDP demands.


@pytest.mark.parametrize("variant", VARIANTS)
def test_bfloat16_trains_about_as_single_precision_does(variant):
    losses = []
    for precision in ("32-true", "bf16-mixed"):
        job = copy.deepcopy(jobs(variant)[-1])
        logger = RunLogger(job.name, None, None)
        logger.log = lambda history: losses.append(history[-1]["train_loss"])
        config = load_config("ae", {"training": {"epochs": 1, "precision": precision}})
        with ProcessGroup(config) as group:
            group.train(job.network, job.data, job.held_out, job.name, logger)
        assert {weight.dtype for weight in job.network.parameters()} == {torch.float32}
    _, single, _, mixed = losses
    assert mixed != single
    assert mixed == pytest.approx(single, rel=0.1, abs=0.05)


def test_bfloat16_trains_every_network_on_a_processor_without_avx512():
    """oneDNN reads the variable once, so the test above runs again in a process of its own."""
    test = f"{__file__}::{test_bfloat16_trains_about_as_single_precision_does.__name__}"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    variables = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2"}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert f"{len(VARIANTS)} passed" in done.stdout, done.stdout


@pytest.mark.skipif(torch.cuda.is_available(), reason="CUDA has float16")
@pytest.mark.parametrize("preset", ["default", "lstm-vae"])
def test_float16_on_the_cpu_is_refused_before_any_work(preset, searches):
    with pytest.raises(ConfigError, match="16-mixed needs CUDA"):
        cgad.Detector(preset, {"training.precision": "16-mixed"}).fit(NORMAL)
    assert not searches


def test_two_processes_train_as_one_with_twice_the_batch(
    tmp_path, monkeypatch, searches, interrupt
):
    def fit(folder, devices, **options):
        batch = {"training.devices": devices, "training.batch_size": 60 // devices}
        settings = {"training.epochs": 3, "discovery.kind": "granger_lasso", "model.blocks": 1}
        detector = cgad.Detector("te-gcn-paper", settings | batch)
        return detector.fit(NORMAL[:400], checkpoints=tmp_path / folder, **options)

    alone = fit("alone", 1)
    calibrated, calibrate = [], Calibration.fit
    monkeypatch.setattr(
        Calibration, "fit", lambda *args: calibrated.append(args[1]) or calibrate(*args)
    )
    searches.clear()
    monkeypatch.setattr(accelerator_connector, "_IS_INTERACTIVE", True)  # As in a notebook.
    threads, variables = torch.get_num_threads(), set(os.environ)
    interrupt(1)
    with pytest.raises(KeyboardInterrupt):
        fit("pair", 2)
    pair = fit("pair", 2, resume=True)

    assert len(searches) == 1
    (held,) = calibrated
    signals = held.data.signals
    np.testing.assert_allclose(held.data.values * signals.scale + signals.centre, NORMAL[300:400])
    assert len(held.evidence) == 100
    logs = [pd.read_csv(tmp_path / name / "run/forecaster/log.csv") for name in ("alone", "pair")]
    np.testing.assert_allclose(*logs, rtol=1e-4)
    np.testing.assert_allclose(pair.score(NEW).score, alone.score(NEW).score, atol=0.01)
    assert (torch.get_num_threads(), set(os.environ)) == (threads, variables)
    assert not torch.distributed.is_initialized()


def test_under_a_launcher_only_the_first_rank_writes(tables, run, monkeypatch):
    """Two nodes, one started as by srun and one as by torchrun, meet at a store of the test's."""
    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    store = torch.distributed.TCPStore(
        "127.0.0.1", port, is_master=True, master_listen_fd=listener.detach(), use_libuv=False
    )
    launcher = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": port,
        "SLURM_STEP_NUM_TASKS": 2,
        "SLURM_PROCID": 0,
        "TORCHELASTIC_USE_AGENT_STORE": True,
        "GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1],
    }
    for name, value in launcher.items():
        monkeypatch.setenv(name, str(value))
    impatient = partial(torch.distributed.init_process_group, timeout=timedelta(minutes=2))
    monkeypatch.setattr(torch.distributed, "init_process_group", impatient)
    line = (
        "train normal.csv --preset cvae --set discovery.kind=granger_lasso --set model.roots=vae "
        "--set training.nodes=2 --set training.epochs=2 --out"
    )
    command = [sys.executable, "-c", "import cgad.cli; cgad.cli.main()", *line.split(), "second"]
    variables = os.environ | {"RANK": "1", "WORLD_SIZE": "2"}
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE) as other:
        try:
            assert run(f"{line} first")[0] == 0
            assert (other.communicate()[0], other.returncode) == (b"", 0)
        finally:
            other.kill()
    assert store.num_keys() > 1
    assert not Path("second").exists()
    assert cgad.Detector.load("first").score(NEW).alarm.any()


def test_a_worker_that_dies_is_reported(monkeypatch):
    job, start = copy.deepcopy(jobs("ae")[0]), rendezvous._start
    monkeypatch.setattr(rendezvous, "_start", lambda *args: (each := start(*args)).kill() or each)
    config = load_config("ae", {"training.devices": 2})
    with pytest.raises(ModelError, match="Training process 1 ended"):
        train_network(config, job.network, job.data, job.held_out, "ae")


def test_a_launchers_ranks_must_match_the_configuration(monkeypatch):
    def rank(**settings):
        return launched_rank(load_config("ae", {"training": settings}).training)

    monkeypatch.setenv("SLURM_PROCID", "5")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert (rank(nodes=2, devices=4), rank()) == (5, None)
    with pytest.raises(ConfigError, match="is 4, but 8"):
        rank(devices=4)
