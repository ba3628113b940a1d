"""The process group of a training run. Importing this imports neither torch nor Lightning.

Rank 0 alone finds the graph, calibrates and writes. The other ranks are workers: rank 0 sends
them each network with its data as a job, and all train it together, data-parallel.
"""

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from cgad.config import Config
from cgad.config.training import TrainingConfig
from cgad.core.series import Array, Runs
from cgad.errors import ConfigError
from cgad.graph import Graph
from cgad.lightning.logger_protocol import CheckpointLogger
from cgad.training.observers import Observers

if TYPE_CHECKING:
    from cgad.models.network import Network
    from cgad.training.rendezvous import JobChannel


def launched_rank(config: TrainingConfig) -> int | None:
    """This process's rank, if torchrun or srun started it as one of several."""
    if "RANK" in os.environ and "WORLD_SIZE" in os.environ:
        rank, world = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    elif config.distributed:  # Otherwise srun's tasks are independent jobs.
        rank = int(os.environ.get("SLURM_PROCID", 0))
        world = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    else:
        return None
    if world == 1 and config.nodes == 1:
        return None
    if world != config.processes:
        raise ConfigError(
            f"training.nodes times training.devices is {config.processes}, but {world} "
            "process(es) were started. Start one for each device of each node with srun or "
            "torchrun, or change those two keys."
        )
    return rank


class ProcessGroup:
    """A context in which networks are trained on the devices that the configuration asks for."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._rank = launched_rank(config.training)
        self._channel: JobChannel | None = None
        self._exits = ExitStack()

    @property
    def is_global_zero(self) -> bool:
        return not self._rank

    def __enter__(self) -> Self:
        """Refuse missing hardware before any work is done, and join a launcher's processes."""
        settings = self.config.training
        listed = not isinstance(settings.devices, int)
        particular = listed or settings.accelerator == "cuda" or settings.precision == "16-mixed"
        if self.config.model.kind != "linear" and (particular or settings.distributed):
            from cgad.training import hardware, rendezvous

            hardware.choose_accelerator(settings)
            if self._rank is not None:
                self._channel = self._exits.enter_context(rendezvous.join(settings, self._rank))
        return self

    def __exit__(self, *error: Any) -> None:
        self._exits.__exit__(*error)

    def train(
        self,
        network: "Network",
        data: Runs,
        held_out: Array,
        name: str,
        logger: CheckpointLogger | None = None,
        graph: Graph | None = None,
        observers: Observers | None = None,
    ) -> None:
        """Train a network in place. Only rank 0 calls this."""
        from joblib import wrap_non_picklable_objects

        from cgad.training import rendezvous, trainer

        start = logger.last() if logger else None
        observers = observers or Observers()
        job = trainer.TrainingJob(
            self.config, network, data, held_out, name, start, graph, observers
        )
        if self.config.training.distributed:
            if self._channel is None:
                self._channel = self._exits.enter_context(rendezvous.spawn(self.config.training))
            # By value where need be: a worker never runs the script that defines a user's class.
            theirs = replace(job, observers=observers.for_workers())
            self._channel.send(wrap_non_picklable_objects(theirs, keep_wrapper=False))
        trainer.run_job(job, logger)

    def serve(self) -> None:
        """In a worker: run the jobs of rank 0 until it is done."""
        if self._channel:
            self._channel.serve()


def train_network(
    config: Config, network: "Network", data: Runs, held_out: Array, name: str
) -> None:
    """Train ``network`` in place, and leave it on the CPU with its best weights."""
    with ProcessGroup(config) as group:
        if group.is_global_zero:
            group.train(network, data, held_out, name)
        else:
            group.serve()
