"""Forming the process group of a distributed run.

Without a launcher rank 0 starts its workers itself, by running this module. That never runs
the user's script again, so it works from a notebook too, and it listens on no outside address.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from functools import cache
from pathlib import Path

import torch
from lightning.fabric.plugins.environments import SLURMEnvironment
from torch import distributed

from cgad.config.training import TrainingConfig
from cgad.core.process_state import environment
from cgad.errors import ConfigError, ModelError
from cgad.training.hardware import choose_accelerator, own_gpu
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
    with _environment(address):
        store = _launcher_store(_address(), rank, config.processes)
        with _process_group(config, rank, _next_store(store, rank, config.processes)) as channel:
            yield channel


def _address() -> str:
    try:
        return f"{os.environ['MASTER_ADDR']}:{os.environ['MASTER_PORT']}"
    except KeyError as missing:
        raise ConfigError(
            f"RANK is set but {missing.args[0]} is not. Start the processes with torchrun or srun."
        ) from None


@cache
def _launcher_store(address: str, rank: int, processes: int) -> distributed.Store:
    """Kept for the life of the process: under srun rank 0 serves it, and a worker that is early
    for the next fit must not reach a server that is about to close."""
    store, _, _ = next(distributed.rendezvous("env://", rank, processes))
    return store


def _next_store(store: distributed.Store, rank: int, processes: int) -> distributed.Store:
    """Fresh keys for this fit, once every process has come to it.

    The launcher's store outlives a process group, and torch gives each group the same keys. So a
    process that is early would read the addresses of the fit before, where nobody listens.
    """
    attempt = f"cgad/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}"
    fit = store.add(f"{attempt}/fits/{rank}", 1)
    fresh = distributed.PrefixStore(f"{attempt}/{fit}", store)
    fresh.set(f"arrived/{rank}", "")
    if fit > 1:  # The script may work for long between two fits.
        fresh.wait([f"arrived/{each}" for each in range(processes)], _LONGEST_WAIT)
    return fresh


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
            with _process_group(config, 0, store) as channel:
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
def _process_group(
    config: TrainingConfig, rank: int, store: distributed.Store
) -> Iterator[JobChannel]:
    if distributed.is_initialized():
        raise ConfigError(
            "This process is already in a torch process group. Train in a process of its own, "
            "or set training.devices and training.nodes to 1."
        )
    on_gpu, threads = choose_accelerator(config) == "cuda", torch.get_num_threads()
    with own_gpu(config, rank) if on_gpu else nullcontext():
        distributed.init_process_group(
            "nccl" if on_gpu else "gloo", store=store, rank=rank, world_size=config.processes
        )
        try:
            channel = JobChannel()
            yield channel
            if rank == 0:
                channel.send(None)
        finally:
            distributed.destroy_process_group()
            torch.set_num_threads(threads)


def _environment(variables: dict[str, str]) -> AbstractContextManager[None]:
    """Set variables for a while, and put back the thread count that Lightning may set."""
    return environment({"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS"), **variables})


def _worker_main(config: TrainingConfig, rank: int, store_path: str) -> None:
    def exit_with_parent() -> None:
        os.read(0, 1)  # Nothing is ever written: this returns when rank 0 is gone.
        os._exit(1)

    if "SLURM_JOB_ID" in os.environ:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # The warning of the wall time is rank 0's.
    threading.Thread(target=exit_with_parent, daemon=True).start()
    store = distributed.FileStore(store_path, config.processes_per_node)
    store.add("ready", 1)
    with _process_group(config, rank, store) as channel:
        channel.serve()


if __name__ == "__main__":
    _worker_main(TrainingConfig.model_validate_json(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
