"""The stages of a detector, learnt in order and then applied in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cgad import notes, progress
from cgad.config import Config
from cgad.config.scoring import MadConfig
from cgad.diagnosis import Diagnoser
from cgad.errors import DataError
from cgad.evidence import HeldOut, Trace
from cgad.graph import Graph, dump_graph, load_graph
from cgad.io import load_table, time_as_index
from cgad.models.base import Job, Model, Train
from cgad.models.registry import create_model
from cgad.preprocessing import Preparer
from cgad.scoring import Calibration
from cgad.series import Array, Runs, Tree

if TYPE_CHECKING:
    from cgad.models.network import Network

MIN_ROWS = 40
LONG_RUN = 400
"""Runs of this many rows are long enough for each to give its own held-out tail."""

FindGraph = Callable[[Runs, str], Graph]
"""Finds the graph of some data. The name tells apart the rounds of cleaning."""


@dataclass(frozen=True)
class Pipeline:
    """A trained detector."""

    config: Config
    preparer: Preparer
    graph: Graph
    model: Model
    calibration: Calibration
    diagnoser: Diagnoser

    def read(self, source: Any) -> pd.DataFrame:
        """A DataFrame, array or file as a table, read the way the training files were."""
        return load_table(source, self.config.data, self.preparer.habits)

    def read_in_order(self, source: Any) -> pd.DataFrame:
        """``read``, with the rows in time order and each repeated row once."""
        frame = self.read(source)
        order = self.preparer.order(frame)
        return frame if order is None else frame.iloc[order.take]

    def times(self, frame: pd.DataFrame) -> pd.Index:
        """The rows' times, from the index or a time column; else the index as it is."""
        return time_as_index(frame, self.config.data, self.preparer.habits).index

    def step(self, frame: pd.DataFrame, state: Tree) -> Trace:
        """Score the next rows of one run. ``state`` is empty at its start."""
        values, observed = self.preparer.transform(frame, state.setdefault("preparer", {}))
        return self.judge(values, observed, state)

    def judge(self, values: Array, observed: Array, state: Tree) -> Trace:
        """``step`` for rows that are already prepared."""
        evidence = self.model.step(values, observed, state.setdefault("model", {}))
        return self.calibration.judge(values, observed, evidence, state.setdefault("scoring", {}))

    def with_config(self, config: Config) -> Self:
        """The same model, reading its tables as ``config.data`` says."""
        preparer = Preparer.load(self.preparer.dump(), config.data)
        return replace(self, config=config, preparer=preparer)

    def calibrated(self, config: Config, frames: list[pd.DataFrame]) -> Self:
        """The same model under a new risk, and calibrated on new normal data if there is any."""
        if not frames:
            return replace(self, config=config, calibration=self.calibration.with_config(config))
        prepared = []
        for frame in frames:
            cuts = sorted({0, *self.preparer.run_starts(frame, {}), len(frame)})
            for start, end in pairwise(cuts):
                prepared.append(self.preparer.transform(frame.iloc[start:end], {}))
        lengths = [len(values) for values, _ in prepared]
        check_length(sum(lengths))
        values, observed = (np.concatenate(parts) for parts in zip(*prepared, strict=True))
        data = Runs(values, observed, np.cumsum([0, *lengths]), self.preparer.signals)
        if (silent := data.signals.varying & ~observed.any(axis=0)).any():
            names = notes.listing(np.array(data.signals.names)[silent])
            raise DataError(
                f"The new data has no values of {names}. "
                "Calibrate on data in which every signal works, or train again without them."
            )
        held = HeldOut(data, self.model.over_runs(data))
        calibration = Calibration.fit(config, held, self.model.signed)
        return replace(self, config=config, calibration=calibration)

    def dump(self) -> Tree:
        return {
            "configuration": self.config.model_dump(mode="json"),
            "signals": self.preparer.dump(),
            "graph": dump_graph(self.graph),
            "model": self.model.dump(),
            "calibration": self.calibration.dump(),
            "diagnosis": self.diagnoser.dump(),
        }

    @classmethod
    def load(cls, tree: Tree) -> Self:
        config = Config.model_validate(tree["configuration"])
        preparer = Preparer.load(tree["signals"], config.data)
        signals, graph = preparer.signals, load_graph(tree["graph"])
        model = create_model(config.model, signals, graph)
        model.load(tree["model"])
        calibration = Calibration.load(tree["calibration"], config, signals, model.signed)
        diagnoser = Diagnoser.load(tree["diagnosis"], config.diagnosis, signals, graph, model.links)
        return cls(config, preparer, graph, model, calibration, diagnoser)


def check_length(rows: int) -> None:
    if rows < MIN_ROWS:
        raise DataError(
            f"Too few rows: there are {rows}, and at least {MIN_ROWS} are needed. "
            "Give a longer recording of normal operation; several hundred rows work better."
        )


def held_out_rows(data: Runs, share: float) -> Array:
    """A mask of the latest rows: of each run if the runs are few and long, else of the whole."""
    lengths = np.diff(data.bounds)
    if lengths.min() >= LONG_RUN:
        return data.age() >= np.repeat(np.round(lengths * (1 - share)), lengths)
    return np.arange(len(data)) >= np.clip(round(len(data) * (1 - share)), 1, len(data) - 1)


def learn(
    preparer: Preparer, data: Runs, config: Config, find_graph: FindGraph, train: Train
) -> Pipeline:
    """Learn every stage after preparation, and again on cleaned rows if that is asked for."""
    check_length(len(data))
    held_out = held_out_rows(data, config.holdout)
    job = Job(data, held_out, config, train)
    pipeline = _learn_once(preparer, job, find_graph, "graph")
    for count in range(1, config.cleaning.rounds + 1 if config.cleaning.share else 1):
        keep = _most_normal(pipeline, job, data, 1 - config.cleaning.share)
        kept, before = data.select(keep), pipeline.graph
        job = Job(kept, held_out[keep], config, _suffixed(train, f"-clean{count}"))
        pipeline = _learn_once(preparer, job, find_graph, f"graph-clean{count}")
        if _structure(pipeline.graph) == _structure(before):
            notes.inform(f"The graph settled in round {count} of cleaning.")
            break
        if count == config.cleaning.rounds:
            notes.note(f"The graph still changed in round {count} of cleaning, the last.")
    return pipeline


def _learn_once(preparer: Preparer, job: Job, find_graph: FindGraph, name: str) -> Pipeline:
    config = job.config
    with progress.task("Finding the graph"):
        graph = find_graph(job.data, name)
    model = create_model(config.model, job.data.signals, graph)
    with progress.task("Fitting the model"):
        model.fit(job)
    with progress.task("Calibrating"):
        calibration = Calibration.fit(config, model.held_out(job), model.signed)
        diagnoser = Diagnoser.fit(config.diagnosis, job.data, graph, model.links)
    return Pipeline(config, preparer, graph, model, calibration, diagnoser)


def _most_normal(pipeline: Pipeline, job: Job, data: Runs, share: float) -> Array:
    if job.config.scoring.kind != "mad":
        # A score with a memory would blame the rows after an anomaly too.
        plain = job.config.model_copy(update={"scoring": MadConfig()})
        calibration = Calibration.fit(plain, pipeline.model.held_out(job), pipeline.model.signed)
        pipeline = replace(pipeline, calibration=calibration)
    runs = [pipeline.judge(data.values[rows], data.observed[rows], {}) for rows in data.slices()]
    scores = np.concatenate([run.score for run in runs])
    return ~(scores > np.nanquantile(scores, share))


def _structure(graph: Graph) -> set[tuple[str, str, int]]:
    return {(link.source, link.target, link.lag) for link in graph.links}


def _suffixed(train: Train, suffix: str) -> Train:
    def renamed(network: "Network", data: Runs, held_out: Array, name: str) -> None:
        train(network, data, held_out, name + suffix)

    return renamed
