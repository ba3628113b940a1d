"""Learning the stages of a pipeline in order: graph, model, calibration."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cgad.config import Config
from cgad.config.scoring import MadConfig
from cgad.core import notes, progress
from cgad.core.device import scoring_on
from cgad.core.excerpt import Excerpt
from cgad.core.holdout import check_length, held_out_rows
from cgad.core.series import Array, Runs
from cgad.diagnosis import Diagnoser
from cgad.errors import DataError
from cgad.graph import Graph
from cgad.models.base import Allowed, Job, Train
from cgad.models.registry import create_model
from cgad.pipeline import Pipeline
from cgad.preprocessing import Preparer
from cgad.scoring import Calibration

if TYPE_CHECKING:
    from cgad.models.network import Network

FindGraph = Callable[[Runs, str], Graph]
"""Finds the graph of some data. The name tells apart the rounds of cleaning."""


def learn(
    preparer: Preparer,
    data: Runs,
    config: Config,
    find_graph: FindGraph,
    train: Train,
    graph_given: bool,
) -> Pipeline:
    """Learn every stage after preparation, and again on cleaned rows if that is asked for."""
    check_length(len(data))
    held_out = held_out_rows(data, config.holdout)
    allowed = None if graph_given else _allowed(config, data.signals.names)
    job = Job(data, held_out, config, train, allowed)
    pipeline = _learn_once(preparer, job, find_graph, "graph")
    for count in range(1, config.cleaning.rounds + 1 if config.cleaning.share else 1):
        keep = _most_normal(pipeline, job, data, 1 - config.cleaning.share)
        kept, before = data.select(keep), pipeline.graph
        job = Job(kept, held_out[keep], config, _suffixed(train, f"-clean{count}"), allowed)
        pipeline = _learn_once(preparer, job, find_graph, f"graph-clean{count}")
        if _structure(pipeline.graph) == _structure(before):
            notes.inform(f"The graph settled in round {count} of cleaning.")
            break
        if count == config.cleaning.rounds:
            notes.note(f"The graph still changed in round {count} of cleaning, the last.")
    return pipeline


def calibrate(pipeline: Pipeline, config: Config, data: Runs | None) -> Pipeline:
    """The same model under a new risk, and calibrated on new normal data if there is any."""
    if data is None:
        return replace(
            pipeline, config=config, calibration=pipeline.calibration.with_config(config)
        )
    check_length(len(data))
    if (silent := data.signals.varying & ~data.observed.any(axis=0)).any():
        names = notes.listing(np.array(data.signals.names)[silent])
        raise DataError(
            f"The new data has no values of {names}. "
            "Calibrate on data in which every signal works, or train again without them."
        )
    with scoring_on(pipeline.device):
        held = pipeline.model.on_normal_rows(data)
    calibration = Calibration.fit(config, held, pipeline.model.signed)
    job = Job(data, np.zeros(len(data), dtype=bool), config)
    diagnoser = Diagnoser.fit(job, pipeline.model, calibration.scorer, held)
    pipeline = replace(pipeline, excerpt=Excerpt.cut(data, np.ones(len(data), dtype=bool)))
    return replace(pipeline, config=config, calibration=calibration, diagnoser=diagnoser)


def _allowed(config: Config, names: Sequence[str]) -> Allowed | None:
    """Every link that no rule forbids, unless the graph is to be empty or full."""
    if config.discovery.kind in ("none", "full"):
        return None
    from cgad.discovery.knowledge import spelled_rules

    pairs, lags = np.ones((len(names), len(names)), dtype=bool), set()
    for rule in spelled_rules(config.graph, names).forbidden:
        if rule.source in names and rule.target in names:
            pair = names.index(rule.source), names.index(rule.target)
            pairs[pair] &= rule.lag is not None
            lags.add((*pair, rule.lag or 0))
    return Allowed(pairs, frozenset(lags))


def _learn_once(preparer: Preparer, job: Job, find_graph: FindGraph, name: str) -> Pipeline:
    config = job.config
    with progress.task("Finding the graph"):
        graph = find_graph(job.data, name)
    if job.allowed:
        job = replace(job, rediscover=lambda data: find_graph(data, f"{name}-screened"))
    model = create_model(config.model, job.data.signals, graph)
    device = "cpu"
    if config.training.calibrate_on_device:
        from cgad.training.hardware import calibration_device  # Imports torch.

        device = calibration_device(config.training)
    with progress.task("Fitting the model"), scoring_on(device):
        model.fit(job)
    with progress.task("Calibrating"), scoring_on(device):
        calibration = Calibration.fit(config, held := model.held_out(job), model.signed)
        diagnoser = Diagnoser.fit(job, model, calibration.scorer, held)
    excerpt = Excerpt.cut(job.data, job.held_out)
    return Pipeline(config, preparer, model.graph, model, calibration, diagnoser, excerpt)


def _most_normal(pipeline: Pipeline, job: Job, data: Runs, share: float) -> Array:
    if job.config.scoring.kind != "mad":
        # A score with a memory would blame the rows after an anomaly too.
        plain = job.config.model_copy(update={"scoring": MadConfig()})
        calibration = Calibration.fit(plain, pipeline.model.held_out(job), pipeline.model.signed)
        pipeline = replace(pipeline, calibration=calibration)
    runs = [pipeline.score(data.rows(rows), {}) for rows in data.slices()]
    scores = np.concatenate([run.score for run in runs])
    return ~(scores > np.nanquantile(scores, share))


def _structure(graph: Graph) -> set[tuple[str, str, int]]:
    return {(link.source, link.target, link.lag) for link in (*graph.links, *graph.predictors)}


def _suffixed(train: Train, suffix: str) -> Train:
    def renamed(network: "Network", data: Runs, held_out: Array, name: str) -> None:
        train(network, data, held_out, name + suffix)

    return renamed
