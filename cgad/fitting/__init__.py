"""A training run, from tables to a pipeline."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cgad.config import Config
from cgad.graph import Graph
from cgad.pipeline import Pipeline, learn
from cgad.preprocessing import Preparer
from cgad.series import Array, Runs

if TYPE_CHECKING:
    from cgad.models.network import Network


def fit_pipeline(
    runs: list[pd.DataFrame], config: Config, known: Graph | None, folder: Path | None, resume: bool
) -> Pipeline | None:
    """Train. Gives None on a rank of a distributed run that must not write."""
    from cgad.discovery import find_graph

    def train(network: "Network", data: Runs, held_out: Array, name: str) -> None:
        from cgad.training import train_network

        train_network(config, network, data, held_out, name)

    preparer, data = Preparer.fit(runs, config.data)
    return learn(preparer, data, config, lambda data, name: find_graph(data, config, known), train)


def load_checkpoint(path: Path) -> Pipeline:
    raise NotImplementedError


def record_model(config: Config, folder: Path) -> None:
    """Tell the tracker that the model is saved."""


def record_evaluation(
    config: Config, folder: Path, metrics: dict[str, Any], events: pd.DataFrame
) -> None:
    """Add an evaluation to the run's record. ``folder`` is what was evaluated."""
