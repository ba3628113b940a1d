"""Forming the process group of a distributed run.

Without a launcher rank 0 starts its workers itself, by running this module. That never runs
the user's script again, so it works from a notebook too, and it listens on no outside address.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.plugins.environments import SLURMEnvironment
from torch import distributed

from cgad.config.training import TrainingConfig
from cgad.errors import ConfigError, ModelError
from cgad.training.hardware import choose_accelerator
from cgad.training.trainer import TrainingJob, run_job

_LONGEST_WAIT = timedelta(days=7)
"""For the next job of rank 0, while it finds the graph. Its death ends the wait at once."""


class JobChannel:
    """Broadcasts jobs from rank 0 to the workers. None means that there are no more."""

    def __init__(self) -> None:
        self._channel = distributed.new_group(backend="gloo", timeout=_LONGEST_WAIT)

    def send(self, job: TrainingJob | None) -> None:
        distributed.broadcast_object_list([job], src=0, group=self._channel)

    def serve(self) -> None:
        while True:
            box: list[TrainingJob | None] = [None]
            distributed.broadcast_object_list(box, src=0, group=self._channel)
            if box[0] is None:
                return
            run_job(box[0])


@contextmanager
def join(config: TrainingConfig, rank: int) -> Iterator[JobChannel]:
    """Join the processes that torchrun or srun started."""
    address = {}
    if "RANK" not in os.environ:
        try:
            slurm = SLURMEnvironment(auto_requeue=False)
        except RuntimeError as error:  # Its message names the sbatch option to change.
            raise ConfigError(str(error)) from error
        address = {"MASTER_ADDR": slurm.main_address, "MASTER_PORT": str(slurm.main_port)}
    with _environment(address), _process_group(config, rank) as channel:
        yield channel


@contextmanager
def spawn(config: TrainingConfig) -> Iterator[JobChannel]:
    """Start a worker for each further device of this machine, with this process as rank 0."""
    share = max(1, torch.get_num_threads() // config.processes_per_node)
    loopback = next((name for _, name in socket.if_nameindex() if name.startswith("lo")), None)
    variables = {"OMP_NUM_THREADS": str(share)}
    if loopback:
        variables["GLOO_SOCKET_IFNAME"] = loopback
    with tempfile.TemporaryDirectory(prefix="cgad-") as folder, _environment(variables):
        store_path = str(Path(folder) / "store")
        store = distributed.FileStore(store_path, config.processes_per_node)
        workers = [_start(config, rank, store_path) for rank in range(1, config.processes_per_node)]
        try:
            while store.add("ready", 0) < len(workers):
                _check_alive(workers, store_path)
                time.sleep(0.05)
            with _process_group(config, 0, store=store) as channel:
                torch.set_num_threads(share)
                yield channel
            for worker in workers:
                worker.wait()
        except RuntimeError:
            time.sleep(0.5)  # A worker's connection closes just before it can be seen to be gone.
            _check_alive(workers, store_path)
            raise
        finally:
            for worker in workers:
                worker.kill()
                worker.communicate()


def _start(config: TrainingConfig, rank: int, store_path: str) -> subprocess.Popen[bytes]:
    with Path(f"{store_path}.{rank}").open("wb") as messages:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, config.model_dump_json(), str(rank), store_path],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stderr=messages,
            start_new_session=True,
        )


def _check_alive(workers: list[subprocess.Popen[bytes]], store_path: str) -> None:
    for rank, worker in enumerate(workers, start=1):
        if worker.poll():
            said = Path(f"{store_path}.{rank}").read_text(errors="replace").strip().splitlines()
            raise ModelError(
                f"Training process {rank} ended with status {worker.returncode}"
                f"{f' ({said[-1]})' if said else ''}. Go on with --resume; if memory ran out, "
                "lower training.devices."
            )


@contextmanager
def _process_group(config: TrainingConfig, rank: int, **options: Any) -> Iterator[JobChannel]:
    if distributed.is_initialized():
        raise ConfigError(
            "This process is already in a torch process group. Train in a process of its own, "
            "or set training.devices and training.nodes to 1."
        )
    backend = "gloo"
    if choose_accelerator(config) == "cuda":
        backend = "nccl"
        torch.cuda.set_device(config.device_indices[rank % config.processes_per_node])
    threads = torch.get_num_threads()
    distributed.init_process_group(backend, rank=rank, world_size=config.processes, **options)
    try:
        channel = JobChannel()
        yield channel
        if rank == 0:
            channel.send(None)
    finally:
        distributed.destroy_process_group()
        torch.set_num_threads(threads)


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set variables for a while, and put back the thread count that Lightning may set."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in {*variables, "OMP_NUM_THREADS"}:
            os.environ.pop(name, None)
            if name in before:
                os.environ[name] = before[name]


def _worker_main(config: TrainingConfig, rank: int, store_path: str) -> None:
    def exit_with_parent() -> None:
        os.read(0, 1)  # Nothing is ever written: this returns when rank 0 is gone.
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    store = distributed.FileStore(store_path, config.processes_per_node)
    store.add("ready", 1)
    with _process_group(config, rank, store=store) as channel:
        channel.serve()


if __name__ == "__main__":
    _worker_main(TrainingConfig.model_validate_json(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
