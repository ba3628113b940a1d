"""From an experiment's entry to its entities, and to the graph that a variant is given."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cgad.benchmark.experiment import GraphChoice, Source
from cgad.core import notes
from cgad.datasets import Entity, Incident, Recording, find_dataset
from cgad.datasets.simulators import simulate
from cgad.errors import ConfigError
from cgad.fleet.cache import file_version
from cgad.graph import Graph, Link

SIMULATION_MEASURES = ("ap", "f1", "false_alarm_rate", "top1", "top3")


def protocol_measures(source: Source, data: Path) -> tuple[str, ...]:
    return find_dataset(source.name, data).measures if source.name else SIMULATION_MEASURES


def entity_names(source: Source, data: Path) -> list[str]:
    """The entities to run. Raises at once for a missing data set or a bad simulator."""
    if source.name:
        names = find_dataset(source.name, data).entities(data)
    else:
        names = [load_entity(source, data, source.kind, 0).name]
    return chosen(source.title, "entity", names, source.entities)


def data_version(source: Source, data: Path) -> list[Any]:
    """Changes whenever a file of the data set does."""
    folder = data / source.kind
    files = sorted(path for path in folder.rglob("*") if path.is_file()) if source.name else []
    return [(path.relative_to(folder), file_version(path)) for path in files]


def load_entity(source: Source, data: Path, name: str, seed: int) -> Entity:
    if source.name:
        entity = find_dataset(source.name, data).load(data, name)
    else:
        run = simulate(source.kind, seed, **source.parameters)
        incidents = tuple(
            Incident(f.start, f.end, (f.signal,), links=(f.link[:3],) if f.link else ())
            for f in run.faults
        )
        test = Recording(name, run.test, run.labels, incidents=incidents)
        entity = Entity(name, [run.train], [test], run.graph)
    kept = chosen(
        source.title, "recording", [test.name for test in entity.tests], source.recordings
    )
    return replace(entity, tests=[test for test in entity.tests if test.name in kept])


def given_graph(source: Source, entity: Entity, choice: GraphChoice | None) -> Graph | None:
    """The graph that replaces discovery, if any.

    ``full`` holds every link at the lags of the true graph, and ``wrong`` all but the true ones.
    """
    if (
        choice is None
        and source.name
        and entity.graph is not None
        and find_dataset(source.name).gives_graph
    ):
        choice = "true"
    if choice in (None, "discovered"):
        return None
    names, truth = list(entity.train[0].columns), entity.graph
    if choice == "empty":
        return Graph(names)
    if truth is None:
        raise ConfigError(
            f"graph: {choice} needs a true graph, and {source.title} has none that a detector "
            "may see. For every possible link, set discovery.kind to full."
        )
    if choice == "true":
        return truth
    true = {link[:3] for link in truth.links}
    every = [
        Link(cause, effect, lag)
        for lag in sorted({link.lag for link in truth.links})
        for cause in names
        for effect in names
        if lag or cause != effect
    ]
    return Graph(names, [link for link in every if choice == "full" or link[:3] not in true])


def chosen(owner: str, what: str, names: list[str], wanted: Sequence[str]) -> list[str]:
    """The wanted names, or all if none is wanted. An unknown one is an error."""
    if unknown := [name for name in wanted if name not in names]:
        raise ConfigError(
            f"{owner} has no {what} {unknown[0]!r}. Choose from {notes.listing(names, 60)}."
        )
    return [name for name in names if not wanted or name in wanted]
