"""Training networks with Lightning, which is imported nowhere else and only when it is used."""

from typing import TYPE_CHECKING

from cgad.config import Config
from cgad.series import Array, Runs
from cgad.training.journal import BEST, LAST
from cgad.training.team import Team

if TYPE_CHECKING:
    from cgad.models.network import Network

__all__ = ["BEST", "LAST", "Team", "train_network"]


def train_network(
    config: Config, network: "Network", data: Runs, held_out: Array, name: str
) -> None:
    """Train ``network`` in place, and leave it on the CPU with its best weights."""
    with Team(config) as team:
        if team.leads:
            team.train(network, data, held_out, name)
        else:
            team.follow()
