"""Forming the process group of a distributed run.

Without a launcher the leader starts its followers itself, by running this module. That never runs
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
from cgad.training.trainer import Order, carry_out

_LONGEST_WAIT = timedelta(days=7)
"""For the leader's next order, while it finds the graph. Its death ends the wait at once."""


class Group:
    """The channel on which the leader sends out its orders."""

    def __init__(self) -> None:
        self._channel = distributed.new_group(backend="gloo", timeout=_LONGEST_WAIT)

    def send(self, order: Order | None) -> None:
        distributed.broadcast_object_list([order], src=0, group=self._channel)

    def follow(self) -> None:
        while True:
            box: list[Order | None] = [None]
            distributed.broadcast_object_list(box, src=0, group=self._channel)
            if box[0] is None:
                return
            carry_out(box[0])


@contextmanager
def joined(config: TrainingConfig, rank: int) -> Iterator[Group]:
    """Meet the processes that torchrun or srun started."""
    address = {}
    if "RANK" not in os.environ:
        try:
            slurm = SLURMEnvironment(auto_requeue=False)
        except RuntimeError as error:  # Its message names the sbatch option to change.
            raise ConfigError(str(error)) from error
        address = {"MASTER_ADDR": slurm.main_address, "MASTER_PORT": str(slurm.main_port)}
    with _environment(address), _connected(config, rank) as group:
        yield group


@contextmanager
def started(config: TrainingConfig) -> Iterator[Group]:
    """Start a follower for each further device of this machine, and lead them."""
    share = max(1, torch.get_num_threads() // config.devices)
    loopback = next((name for _, name in socket.if_nameindex() if name.startswith("lo")), None)
    variables = {"OMP_NUM_THREADS": str(share)}
    if loopback:
        variables["GLOO_SOCKET_IFNAME"] = loopback
    with tempfile.TemporaryDirectory(prefix="cgad-") as folder, _environment(variables):
        meeting = str(Path(folder) / "store")
        store = distributed.FileStore(meeting, config.devices)
        followers = [_start(config, rank, meeting) for rank in range(1, config.devices)]
        try:
            while store.add("ready", 0) < len(followers):
                _check_alive(followers, meeting)
                time.sleep(0.05)
            with _connected(config, 0, store=store) as group:
                torch.set_num_threads(share)
                yield group
            for follower in followers:
                follower.wait()
        except RuntimeError:
            time.sleep(0.5)  # A follower's connection closes just before it can be seen to be gone.
            _check_alive(followers, meeting)
            raise
        finally:
            for follower in followers:
                follower.kill()
                follower.communicate()


def _start(config: TrainingConfig, rank: int, meeting: str) -> subprocess.Popen[bytes]:
    with Path(f"{meeting}.{rank}").open("wb") as messages:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, config.model_dump_json(), str(rank), meeting],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stderr=messages,
            start_new_session=True,
        )


def _check_alive(followers: list[subprocess.Popen[bytes]], meeting: str) -> None:
    for rank, follower in enumerate(followers, start=1):
        if follower.poll():
            said = Path(f"{meeting}.{rank}").read_text(errors="replace").strip().splitlines()
            raise ModelError(
                f"Training process {rank} ended with status {follower.returncode}"
                f"{f' ({said[-1]})' if said else ''}. Go on with --resume; if memory ran out, "
                "lower training.devices."
            )


@contextmanager
def _connected(config: TrainingConfig, rank: int, **meeting: Any) -> Iterator[Group]:
    if distributed.is_initialized():
        raise ConfigError(
            "This process is already in a torch process group. Train in a process of its own, "
            "or set training.devices and training.nodes to 1."
        )
    backend = "gloo"
    if choose_accelerator(config) == "cuda":
        backend = "nccl"
        torch.cuda.set_device(rank % config.devices)
    threads = torch.get_num_threads()
    distributed.init_process_group(backend, rank=rank, world_size=config.processes, **meeting)
    try:
        group = Group()
        yield group
        if rank == 0:
            group.send(None)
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


def _help(config: TrainingConfig, rank: int, meeting: str) -> None:
    def end_with_leader() -> None:
        os.read(0, 1)  # Nothing is ever written: this returns when the leader is gone.
        os._exit(1)

    threading.Thread(target=end_with_leader, daemon=True).start()
    store = distributed.FileStore(meeting, config.devices)
    store.add("ready", 1)
    with _connected(config, rank, store=store) as group:
        group.follow()


if __name__ == "__main__":
    _help(TrainingConfig.model_validate_json(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
