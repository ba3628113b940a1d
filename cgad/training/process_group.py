"""The processes that train together. Importing this module imports neither torch nor Lightning.

The first process leads: it alone finds the graph, calibrates and writes. The others only help
with each network, which the leader sends them together with its data.
"""

import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from cgad.config import Config
from cgad.config.training import TrainingConfig
from cgad.core.series import Array, Runs
from cgad.errors import ConfigError
from cgad.lightning.logger_protocol import Journal

if TYPE_CHECKING:
    from cgad.models.network import Network
    from cgad.training.rendezvous import Group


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
        self._group: Group | None = None
        self._exits = ExitStack()

    @property
    def leads(self) -> bool:
        return not self._rank

    def __enter__(self) -> Self:
        """Refuse missing hardware before any work is done, and meet a launcher's processes."""
        settings = self.config.training
        particular = settings.accelerator == "cuda" or settings.precision == "16-mixed"
        if self.config.model.kind != "linear" and (particular or settings.distributed):
            from cgad.training import hardware
            from cgad.training import rendezvous as group

            hardware.choose_accelerator(settings)
            if self._rank is not None:
                self._group = self._exits.enter_context(group.joined(settings, self._rank))
        return self

    def __exit__(self, *error: Any) -> None:
        self._exits.__exit__(*error)

    def train(
        self,
        network: "Network",
        data: Runs,
        held_out: Array,
        name: str,
        journal: Journal | None = None,
    ) -> None:
        """Train a network in place. Only the leader calls this."""
        from cgad.training import rendezvous as group
        from cgad.training import trainer

        start = journal.last() if journal else None
        order = trainer.Order(self.config, network, data, held_out, name, start)
        if self.config.training.distributed:
            if self._group is None:
                self._group = self._exits.enter_context(group.started(self.config.training))
            self._group.send(order)
        trainer.carry_out(order, journal)

    def follow(self) -> None:
        """Help with each network until the leader is done."""
        if self._group:
            self._group.follow()


def train_network(
    config: Config, network: "Network", data: Runs, held_out: Array, name: str
) -> None:
    """Train ``network`` in place, and leave it on the CPU with its best weights."""
    with ProcessGroup(config) as group:
        if group.leads:
            group.train(network, data, held_out, name)
        else:
            group.follow()
