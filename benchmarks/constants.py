"""How much each constant of the default's scorer matters: ``python -m benchmarks.constants``.

`fast` trains on the first 60% of each public set's training rows, and faults are planted in the
rest, so no label is read. Each constant is then halved, and raised by half. It needs the data
sets, in `data/` or in the folder named by CGAD_DATA.
"""

import logging
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple
from unittest import mock

import numba
import numpy as np
import pandas as pd

import cgad
from benchmarks.costs import DATA, header, row
from cgad.benchmark import figures
from cgad.config import Config
from cgad.config.scoring import MultiscaleConfig
from cgad.core.evidence import HeldOut, Trace
from cgad.core.series import StateDict
from cgad.datasets import Entity, Recording, find_dataset
from cgad.detector import pipeline_of
from cgad.inference import traces
from cgad.scoring import Calibration, baseline, charts, multiscale

SETS = "tep cmapss batadal skab smd msl gecco lbnl wells pronto river jumpstarter calit2 nab office"
MOST_ENTITIES, MOST_RUNS, TEST_ROWS = 8, 12, 8000
"""Bounds on the work. A short recording is used up to six times, each with other faults."""
CONSTANTS: dict[ModuleType | None, tuple[str, ...]] = {
    charts: ("CLIP", "ENDED", "KNEE", "DIVISOR"),
    multiscale: ("TAIL", "MOVED_ON"),
    baseline: (
        *("FLIPS", "CONSTANT_DRIFT", "BATCH_MEANS_RATIO", "FEW_UNSTEADY", "BETWEEN_BLOCKS", "FAR"),
    ),
    None: ("caution", "patience"),
}
"""By module; the last are keys of the section `scoring`."""
MEASURES = ("ap", "f1", "false_alarm_rate", "event_recall")


class Case(NamedTuple):
    """All that the scorer gets from a trained model, which no constant here changes."""

    entity: Entity
    config: Config
    held: HeldOut
    tests: list[list[tuple[bool, Trace]]]
    """For each recording its blocks, and whether a run begins with each."""


def planted(normal: pd.DataFrame, train: pd.DataFrame, random: np.random.Generator) -> Recording:
    """Up to six faults of 1 to 10 deviations, in one to four signals, of 3 rows and more."""
    table, labels = normal.copy(), np.zeros(len(normal), dtype=bool)
    deviations = train.std(numeric_only=True)
    names = [name for name in deviations.index if train[name].nunique() > 5]
    count = int(np.clip(len(table) // 600, 1, 6))
    room = len(table) // count
    for place in range(count if names else 0):
        length = int(np.exp(random.uniform(np.log(3), np.log(max(4, 0.35 * room)))))
        start = place * room + int(random.integers(room // 5, room - length))
        rows, ramp = slice(start, start + length), np.linspace(0.2, 1.5, length)
        kind = random.choice(["offset"] * 3 + ["drift", "noise", "stuck", "gain"] * (length > 15))
        for name in random.permutation(names)[: random.choice([1, 1, 2, 4])]:
            values = table[name].to_numpy(float, copy=True)
            size = random.choice([-1, 1]) * 10 ** random.random()
            values[rows] += {
                "offset": size * deviations[name],
                "drift": size * deviations[name] * ramp,
                "noise": size * deviations[name] * random.normal(size=length) / 2,
                "stuck": values[start] - values[rows],
                "gain": size * (values[rows] - train[name].mean()) / 2,
            }[kind]
            table[name] = values
        labels[rows] = True
    return Recording("planted", table, labels)


def case_of(entity: Entity) -> Case:
    if len(runs := entity.train) >= 3:
        train, rest = runs[: round(0.6 * len(runs))], runs[round(0.6 * len(runs)) :]
    else:
        train = [run.iloc[: int(0.6 * len(run))] for run in runs]
        rest = [run.iloc[int(0.6 * len(run)) :] for run in runs]
    random, whole = np.random.default_rng(zlib.crc32(entity.name.encode())), pd.concat(train)
    repeats = int(np.clip(TEST_ROWS // sum(map(len, rest)), 1, 6))
    usable = [run for run in rest[:MOST_RUNS] if len(run) >= 40]
    tests = [planted(run, whole, random) for run in usable for _ in range(repeats)]
    with mock.patch.object(Calibration, "fit", wraps=Calibration.fit) as fit:
        pipeline = pipeline_of(cgad.Detector("fast").fit(train))
    blocks = [[part[1:] for part in traces(pipeline, pipeline.read(t.data), {})] for t in tests]
    return Case(replace(entity, tests=tests), *fit.call_args.args[:2], blocks)


def figures_of(case: Case, scoring: dict[str, float]) -> figures.Figures:
    section = case.config.scoring.model_copy(update=scoring)
    config = case.config.model_copy(update={"scoring": section})
    calibration, scored = Calibration.fit(config, case.held, True), []
    for blocks in case.tests:
        state: StateDict = {}
        parts = []
        for begins, trace in blocks:
            state = {} if begins else state
            parts.append(calibration.score(trace.values, trace.observed, trace.evidence, state))
        scored.append(Trace.join(parts))
    return figures.detection_figures(
        case.entity, [trace.score for trace in scored], [trace.alarm for trace in scored]
    )


@contextmanager
def scaled(module: ModuleType | None, name: str, factor: float) -> Iterator[dict[str, float]]:
    """Scale one constant, and give the keys to change. Compiled loops are compiled again."""
    if module is None:
        yield {name: getattr(MultiscaleConfig(), name) * factor}
        return
    with ExitStack() as stack:
        value = np.multiply(getattr(module, name), factor).tolist()
        stack.enter_context(mock.patch.object(module, name, value))
        for key, loop in list(vars(charts).items()) if module is charts else ():
            if isinstance(loop, numba.core.dispatcher.Dispatcher):
                again = numba.njit(error_model="numpy")(loop.py_func)
                stack.enter_context(mock.patch.object(charts, key, again))
        yield {}


def cell(sets: list[list[Case]], scoring: dict[str, float]) -> str:
    by_set = [figures.summarise(None, [figures_of(one, scoring) for one in own]) for own in sets]
    means = (figures.mean(found[name] for found in by_set) for name in MEASURES)
    return "{:.3f} / {:.3f} / {:.1%} / {:.2f}".format(*means)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sets = []
    for dataset in (find_dataset(name, DATA) for name in SETS.split()):
        names = dataset.entities(DATA)
        chosen = names[:: -(-len(names) // MOST_ENTITIES)]
        cases = [case_of(dataset.load(DATA, name)) for name in chosen]
        sets.append([case for case in cases if case.tests])
    print(f"AP / F1 / false alarms / events found, as it is: {cell(sets, {})}")
    header("Constant", "Halved", "Raised by half")
    for module, own in CONSTANTS.items():
        for name in own:
            cells = []
            for factor in (0.5, 1.5):
                with scaled(module, name, factor) as scoring:
                    cells.append(cell(sets, scoring))
            row(f"`{name if module else f'scoring.{name}'}`", *cells)
