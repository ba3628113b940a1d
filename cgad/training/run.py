"""Running the pipeline's stages so that an interrupted run can go on.

Resuming simply runs every stage again. The costly ones, graphs and networks, find their
earlier work in the run's folder.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cgad import storage
from cgad.config import Config
from cgad.core import notes
from cgad.core.series import Array, Runs
from cgad.graph import Graph
from cgad.pipeline import Pipeline
from cgad.preprocessing import Preparer
from cgad.training import tracking
from cgad.training.checkpoint_logger import NetworkJournal
from cgad.training.learn import check_length, learn
from cgad.training.process_group import ProcessGroup
from cgad.training.run_folder import RunFolder, adopt_run, fingerprint, open_run

if TYPE_CHECKING:
    from cgad.models.network import Network


def fit_pipeline(
    runs: list[pd.DataFrame], config: Config, known: Graph | None, folder: Path | None, resume: bool
) -> Pipeline | None:
    """Train, keeping the run in ``folder`` if there is one.

    Gives None in a process that only helps the first one of a distributed run.
    """
    with ProcessGroup(config) as group:
        if not group.leads:
            group.follow()
            return None
        preparer, data = Preparer.fit(runs, config.data)
        check_length(len(data))
        config = tracking.with_record(config, None)
        run = open_run(folder, config, fingerprint(data, known), resume) if folder else None
        with tracking.Tracker(run.config.wandb if run else config.wandb) as tracker:
            tracker.configuration(config)
            config = tracking.with_record(config, tracker.id)
            if run:
                run.describe(config)
            stages = _Stages(config, known, preparer, data, run, group, tracker)
            pipeline = learn(preparer, data, config, stages.find_graph, stages.train)
            tracker.trained(pipeline)
    if folder and run:
        run.describe(config, finished=True)
        if not storage.has_model(folder):
            adopt_run(folder, config)
    return pipeline


def record_model(config: Config, folder: Path) -> None:
    """Once a model is safely saved, its run replaces the old model's, and the tracker gets it."""
    adopt_run(folder, config)
    with tracking.Tracker(config.wandb, continues=True) as tracker:
        tracker.model(folder)


@dataclass(frozen=True)
class _Stages:
    """The two stages whose work is kept."""

    config: Config
    known: Graph | None
    preparer: Preparer
    data: Runs
    run: RunFolder | None
    group: ProcessGroup
    tracker: tracking.Tracker
    trained: set[str] = field(default_factory=set)

    def find_graph(self, data: Runs, name: str) -> Graph:
        if self.run and (graph := self.run.graph(name)) is not None:
            notes.inform("Using the graph that the interrupted run found.")
            return graph
        from cgad.discovery import find_graph

        graph = find_graph(data, self.config, self.known)
        if self.run:
            self.run.keep_graph(name, graph)
        return graph

    def train(self, network: "Network", data: Runs, held_out: Array, name: str) -> None:
        assert name not in self.trained, "Two networks of one name would share their checkpoints."
        self.trained.add(name)
        if self.run:
            self.run.keep_data(self.preparer, self.data)
        kept = self.run or self.tracker.active
        journal = NetworkJournal(name, self.run, self.tracker) if kept else None
        self.group.train(network, data, held_out, name, journal)
