"""Choose the constants of ``diagnosis.kind: origin`` leaving one data set out at a time.

Run it as ``python -m benchmarks.causes DATA``, with PetShop and causRCA in the folder DATA.
"""

import logging
import sys
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import cgad
from cgad.core.evidence import Trace
from cgad.datasets import DATASETS
from cgad.datasets.simulators import simulate
from cgad.detector import pipeline_of
from cgad.diagnosis import Diagnoser, origin
from cgad.inference import CONTEXT
from cgad.metrics import rank_of

GRID = {
    "NOTABLE": (2.0, 3.0, 4.5),
    "CLEAR": (5.0, 10.0, 20.0),
    "PASSED_ON": (0.7, 0.9, 0.97),
    "LATE": (0.25, 0.5, 0.75),
}


class Case(NamedTuple):
    diagnoser: Diagnoser
    trace: Trace
    start: int
    target: str | None
    causes: tuple[str, ...]


def incidents(name: str, folder: str) -> Iterator[Case]:
    for entity in DATASETS[name].load_all(folder):
        pipeline = pipeline_of(cgad.Detector("fast", graph=entity.graph).fit(entity.train))
        for test in entity.tests:
            (incident,) = test.incidents
            trace = pipeline.step(pipeline.read(test.data), {})
            yield Case(pipeline.diagnoser, trace, 0, incident.target, incident.causes)


def planted() -> Iterator[Case]:
    """Yang's six settings, with the graph discovered."""
    settings = product(["linear", "nonlinear"], ["measurement", "intervention", "effect"])
    for seed, (relation, anomaly) in enumerate(settings):
        simulation = simulate("yang", seed, relation=relation, anomaly=anomaly, rows=6000)
        pipeline = pipeline_of(cgad.Detector("fast").fit(simulation.train))
        trace = pipeline.step(pipeline.read(simulation.test), {})
        for fault in simulation.faults:
            lead = min(CONTEXT, fault.start)
            excerpt = trace[fault.start - lead : fault.end]
            yield Case(pipeline.diagnoser, excerpt, lead, None, (fault.signal,))


def top(cases: list[Case]) -> dict[str, float]:
    ranks = np.array(
        [
            rank_of(case.diagnoser.explain(case.trace, case.start, case.target).causes, case.causes)
            for case in cases
        ]
    )
    return {"top1": (ranks <= 1).mean(), "top3": (ranks <= 3).mean()}


def main(folder: str) -> None:
    logging.disable(logging.WARNING)
    sets = {name: list(incidents(name, folder)) for name in ("petshop", "causrca")}
    sets["yang"] = list(planted())
    figures = {}
    for values in product(*GRID.values()):
        with patch.multiple(origin, **dict(zip(GRID, values, strict=True))):
            figures[values] = pd.DataFrame({name: top(cases) for name, cases in sets.items()})
    for name in sets:
        best = max(figures, key=lambda values: figures[values].drop(columns=name).sum().sum())
        own = pd.DataFrame([table[name] for table in figures.values()])
        print(f"Without {name}, the choice is {dict(zip(GRID, best, strict=True))}.")
        rows = {"left out": figures[best][name], "shipped": pd.Series(top(sets[name]))}
        print(pd.DataFrame(rows | {"worst": own.min(), "best": own.max()}).round(2), end="\n\n")


if __name__ == "__main__":
    main(sys.argv[1])
