"""Running the pipeline's stages so that an interrupted run can go on.

Resuming simply runs every stage again. The costly ones, graphs and networks, find their
earlier work in the run's folder.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cgad import storage
from cgad.config import Config
from cgad.core import notes
from cgad.core.holdout import check_length
from cgad.core.process_state import collecting_seldom
from cgad.core.series import Array, Runs
from cgad.graph import Graph
from cgad.io.table import Table
from cgad.pipeline import Pipeline
from cgad.preprocessing import Preparer
from cgad.training import slurm, tracking
from cgad.training.checkpoint_logger import RunLogger
from cgad.training.learn import learn
from cgad.training.observers import Observers
from cgad.training.process_group import ProcessGroup
from cgad.training.run_folder import (
    RunFolder,
    fingerprint,
    open_run,
    promote_run,
    resumed_config,
    resumed_rows,
)

if TYPE_CHECKING:
    from cgad.models.network import Network


@collecting_seldom()
def fit_pipeline(
    runs: list[Table],
    config: Config,
    known: Graph | None,
    folder: Path | None,
    resume: bool,
    callbacks: Any = None,
    logger: Any = None,
) -> Pipeline | None:
    """Train, keeping the run in ``folder`` if there is one.

    Gives None in a worker of a distributed run: only rank 0 has the model.
    """
    observers = Observers.of(config, callbacks, logger)
    with ProcessGroup(config) as group, slurm.requeueing(folder, group.is_global_zero):
        if not group.is_global_zero:
            group.serve()
            return None
        if folder and resume:
            config = group.config = resumed_config(folder, config)
        if known is None and runs:
            from cgad.discovery import check_columns

            check_columns(runs[0], config)
        preparer, normal = Preparer.fit(runs, config.data)
        if folder and resume:
            preparer, normal = resumed_rows(folder, runs, known, (preparer, normal))
        check_length(len(normal))
        config = tracking.with_record(config, None)
        run = open_run(folder, config, fingerprint(normal, known), resume) if folder else None
        with tracking.Tracker(run.config.wandb if run else config.wandb) as tracker:
            tracker.configuration(config)
            config = tracker.recorded(config)
            if run:
                run.graph_given = known is not None
                run.describe(config)
            graphs: list[Graph] = []
            trained: set[str] = set()

            def find_graph(data: Runs, name: str) -> Graph:
                graphs.append(_find_graph(config, known, run, data, name))
                return graphs[-1]

            def train(network: "Network", data: Runs, held_out: Array, name: str) -> None:
                assert name not in trained, "Two networks of one name would share checkpoints."
                trained.add(name)
                if run:
                    run.save_data(preparer, normal)
                log = RunLogger(name, run, tracker) if run or tracker.active else None
                own = observers.for_network(name, config, run.path if run else None)
                group.train(network, data, held_out, name, log, graphs[-1], own)

            pipeline = learn(preparer, normal, config, find_graph, train, known is not None)
            tracker.trained(pipeline)
            if (observers or config.training.tensorboard) and not trained:
                notes.note("No network was trained, so no callback or logger was called.")
    if folder and run:
        run.describe(config, finished=True)
        if not storage.has_model(folder):
            promote_run(folder, config)
    return pipeline


def record_model(config: Config, folder: Path) -> None:
    """Once a model is safely saved, its run replaces the old model's, and the tracker gets it."""
    promote_run(folder, config)
    with tracking.Tracker(config.wandb, continues=True) as tracker:
        tracker.model(folder)


def _find_graph(
    config: Config, known: Graph | None, run: RunFolder | None, data: Runs, name: str
) -> Graph:
    """The graph that the run has stored under this name, or else a new one, which it stores."""
    if run and (graph := run.graph(name)) is not None:
        notes.inform("Using the graph that the interrupted run found.")
        return graph
    from cgad.discovery import find_graph

    graph = find_graph(data, config, known)
    if run:
        run.save_graph(name, graph)
    return graph
