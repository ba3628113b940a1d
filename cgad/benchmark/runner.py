"""Running the cells of an experiment that are not finished yet, and gathering their figures."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cgad
from cgad.benchmark import sources
from cgad.benchmark.cells import Cell
from cgad.benchmark.experiment import Experiment
from cgad.benchmark.figures import mean, summarise
from cgad.benchmark.measures import with_companions
from cgad.config import Layer, load_config
from cgad.core import notes
from cgad.datasets import find_dataset
from cgad.errors import ConfigError
from cgad.fleet.cache import check_writable, digest, read_record, write_record
from cgad.fleet.jobs import check_single_device
from cgad.fleet.workers import Workers

Record = dict[str, Any]


class Seeds(NamedTuple):
    """One figure under each seed, None where it is undefined; or how many cells failed."""

    values: list[float | None]
    failed: int


def run_experiment(
    experiment: Experiment,
    data: Path,
    out: Path,
    workers: Workers,
    overrides: tuple[Layer, ...] = (),
    fresh: bool = False,
) -> Record:
    """The results, as JSON values. ``overrides`` are laid over every variant's settings."""
    cells = list(_plan(experiment, data.absolute(), out.absolute(), overrides))
    check_writable(out)
    records: dict[str, Record] = {}
    pending: dict[str, Cell] = {}
    for cell in cells:
        path = out / "cells" / f"{cell.key}.json"
        if fresh:
            path.unlink(missing_ok=True)
            (cell.graphs / f"{cell.graph_key}.json").unlink(missing_ok=True)
        record = read_record(path, cell.key)
        if record and set(cell.measures) <= set(record.get("figures", ())):
            records[cell.key] = record
        else:  # Cells that differ only in name or measures are run once.
            measures = pending.get(cell.key, cell).measures + cell.measures
            pending[cell.key] = replace(cell, measures=tuple(dict.fromkeys(measures)))
    notes.inform(f"{len(pending)} cells to run, {len(records.keys() - pending)} kept in {out}.")
    jobs = list(pending.values())
    workers = workers.for_training([cell.config for cell in jobs])
    for at, outcome in workers.run(jobs, "Benchmark"):
        cell = jobs[at]
        records[cell.key] = record = {"notes": list(outcome.notes)}
        if outcome.error is None:
            record["figures"] = {**outcome.value, "seconds": outcome.seconds}
            write_record(out / "cells" / f"{cell.key}.json", cell.key, record)
        else:
            record["error"] = outcome.error
            where = f"{cell.source.title} ({cell.entity}, seed {cell.config.seed})"
            notes.note(f"{cell.variant} failed on {where}: {outcome.error}")
    by_seed = _by_seed(cells, records)
    return {
        "version": cgad.__version__,
        "experiment": experiment.model_dump(mode="json", exclude_defaults=True),
        "configurations": {
            cell.variant: cell.config.model_dump(mode="json", exclude={"seed"}) for cell in cells
        },
        "summary": [_line(*names, seeds) for names, seeds in by_seed.items()],
        "means": list(_means(by_seed)),
        "cells": [
            {**_names(cell), "entity": cell.entity, "seed": cell.config.seed, **records[cell.key]}
            for cell in cells
        ],
    }


def _plan(
    experiment: Experiment, data: Path, out: Path, overrides: tuple[Layer, ...]
) -> Iterator[Cell]:
    """Variants come outermost, so that a graph is kept by the time that the next one wants it."""
    parts = []
    for source in experiment.datasets:
        measures = source.measures or experiment.measures or sources.protocol_measures(source, data)
        if source.signal is None and any(name.startswith("signal_") for name in measures):
            raise ConfigError(f"The signal_ measures need a signal. Name one for {source.title}.")
        version = digest(sources.data_version(source, data))
        for entity in sources.entity_names(source, data):
            parts.append((source, entity, tuple(with_companions(measures)), data, version))
    for name, variant in experiment.variants.items():
        for seed in dict.fromkeys(experiment.seeds):
            layers = (experiment.config, variant.config, *overrides, {"seed": seed})
            config = load_config(variant.preset, *layers)
            check_single_device(config)
            yield from (Cell(name, config, variant.graph, *part, out / "graphs") for part in parts)


def _names(cell: Cell) -> Record:
    return {"dataset": cell.source.title, "variant": cell.variant}


def _by_seed(cells: list[Cell], records: dict[str, Record]) -> dict[tuple[str, str, str], Seeds]:
    """The figures by data set, variant and measure. A failed entity leaves no figure at all."""
    groups: dict[tuple[str, str], list[Cell]] = {}
    for cell in cells:
        groups.setdefault((cell.source.title, cell.variant), []).append(cell)
    found = {}
    for names, group in groups.items():
        first = group[0]
        failed = sum("error" in records[cell.key] for cell in group)
        entities: dict[int, list[Record]] = {}
        for cell in [] if failed else group:
            entities.setdefault(cell.config.seed, []).append(records[cell.key]["figures"])
        dataset = find_dataset(first.source.name, first.data) if first.source.name else None
        seeds = [summarise(dataset, figures) for figures in entities.values()]
        for measure in first.measures:
            found[*names, measure] = Seeds([figures[measure] for figures in seeds], failed)
    return found


def _means(by_seed: dict[tuple[str, str, str], Seeds]) -> Iterator[Record]:
    """Each measure's mean over the data sets that define it, if there are several.

    All variants are averaged over the same sets, so one that lacks a figure there has no mean.
    """
    sets: dict[str, dict[str, None]] = {}
    for (dataset, _, measure), seeds in by_seed.items():
        if seeds.failed or any(value is not None for value in seeds.values):
            sets.setdefault(measure, {})[dataset] = None
    for variant in dict.fromkeys(variant for _, variant, _ in by_seed):
        for measure, datasets in sets.items():
            if len(datasets) > 1:
                parts = [by_seed[dataset, variant, measure] for dataset in datasets]
                across = zip(*(part.values for part in parts), strict=False)
                means = [None if None in values else mean(values) for values in across]
                seeds = Seeds(means, sum(part.failed for part in parts))
                yield _line(f"mean of {len(datasets)}", variant, measure, seeds)


def _line(dataset: str, variant: str, measure: str, seeds: Seeds) -> Record:
    values = [value for value in seeds.values if value is not None]
    return {
        "dataset": dataset,
        "variant": variant,
        "measure": measure,
        "mean": mean(values),
        "deviation": float(np.std(values, ddof=1)) if len(values) > 1 else None,
        "failed": seeds.failed,
    }
