"""A whole pipeline from one checkpoint of a run."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cgad.config import Config
from cgad.config.plugins import PluginConfig
from cgad.core.series import Array, Runs
from cgad.errors import ModelError
from cgad.graph import Graph
from cgad.lightning.logger_protocol import BEST
from cgad.pipeline import Pipeline
from cgad.training.checkpoint_logger import read_checkpoint
from cgad.training.learn import learn
from cgad.training.run_folder import DESCRIPTION, RunFolder

if TYPE_CHECKING:
    from cgad.models.network import Network


def load_checkpoint(path: Path) -> Pipeline:
    """Run the stages again on the run's own rows, graph and configuration, with these weights.

    So the checkpoint gets its own scales and threshold. Any other network of the same model
    takes its best weights.
    """
    if not path.is_file():
        raise ModelError(f"There is no checkpoint {path}. Look in DIR/run/NETWORK/.")
    path = path.absolute()
    own = path.parent.name
    if not (path.parent.parent / DESCRIPTION).is_file():
        raise ModelError(
            f"{path} is not inside its run. A checkpoint needs the configuration, graph and rows "
            "that the run keeps, so copy the whole DIR/run folder, or use the model folder. "
            "For one of your own Trainer, use load_from_checkpoint and Detector.from_module."
        )
    run = RunFolder.read(path.parent.parent)
    used = []

    def stored_graph(data: Runs, name: str) -> Graph:
        if (graph := run.graph(name)) is None:
            raise ModelError(f"{run.path} lacks {name}.json. Finish the run with --resume.")
        return graph

    def load_weights(network: "Network", data: Runs, held_out: Array, name: str) -> None:
        source = path if name == own else run.path / name / BEST
        if not source.is_file():
            raise ModelError(f"The run stopped before it trained {name}. Finish it with --resume.")
        weights = read_checkpoint(source, run)["state_dict"]
        prefix = "" if isinstance(run.config.model, PluginConfig) else "network."
        try:
            network.load_state_dict({key.removeprefix(prefix): weights[key] for key in weights})
        except RuntimeError as error:
            raise ModelError(f"{source} does not fit the run's {name} network.") from error
        network.eval()
        used.append(name)

    pipeline = learn(
        *run.data(), _up_to_round(run.config, own), stored_graph, load_weights, run.graph_given
    )
    if own not in used:
        raise ModelError(f"The run has no network {own!r}. Put {path.name} back where it was.")
    return replace(pipeline, config=run.config)


def _up_to_round(config: Config, network: str) -> Config:
    """Stop cleaning at the round in which this network was trained."""
    found = re.search(r"-clean(\d+)$", network)
    change = {"rounds": int(found[1])} if found else {"share": 0.0}
    return config.model_copy(update={"cleaning": config.cleaning.model_copy(update=change)})
