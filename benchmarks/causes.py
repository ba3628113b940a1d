"""How often a planted fault's signal is ranked first: ``python -m benchmarks.causes DATA``.

`fast` trains on 60% of a real normal recording from the folder DATA, and faults are planted in the
other 40%, whose bursts and drifts are the bystanders. No label is read. A fault shifts one signal
by 5 to 40 of its deviations, or multiplies a positive one by 3 to 30. Signals that correlate with
it in training follow, by their slope on it. Its near copies count as right too.
"""

import logging
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import cgad
from cgad.datasets import find_dataset
from cgad.inference import CONTEXT

SYSTEMS = {"boutique": 1, "sockshop": 4, "tunnel": 1, "petshop": 1, "jumpstarter": 2}
"""How many entities of each set are used."""
MOST_ROWS = 4000
COPY, FOLLOWER = 0.95, 0.4
"""The correlations from which a signal is a near copy of the faulty one, and may follow it."""


class Scenario(NamedTuple):
    before: int
    """Rows before the stretch."""
    rows: int
    earlier: bool = False
    """Whether other faults came every nine rows before, each fading by half per row."""
    late: int = 0
    """For how many rows before the stretch the fault has lasted."""
    standing: bool = False
    """Whether another fault lasts through all rows, as when the level has moved since training."""


SCENARIOS = {
    "short": Scenario(CONTEXT, 5),
    "little context": Scenario(8, 5),
    "no context": Scenario(0, 60),
    "after others": Scenario(CONTEXT, 5, earlier=True),
    "asked late": Scenario(CONTEXT, 20, late=48),
    "long after": Scenario(CONTEXT, 20, late=CONTEXT),
    "on top": Scenario(CONTEXT, 5, standing=True),
}


class Trial(NamedTuple):
    scenario: str
    rows: pd.DataFrame
    start: int
    right: list[str]


class Case(NamedTuple):
    normal: pd.DataFrame
    trials: list[Trial]
    graph: cgad.Graph | None = None


def systems(data: Path) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """A set's name, rows to train on and further normal rows: later ones, and then earlier ones."""
    for name, count in SYSTEMS.items():
        dataset = find_dataset(name, data)
        entities = dataset.entities(data)
        for entity in entities[:: -(-len(entities) // count)]:
            rows = dataset.load(data, entity).train[0][:MOST_ROWS].reset_index(drop=True)
            cut = len(rows) * 4 // 10
            yield name, rows[:-cut], rows[-cut:]
            yield name, rows[cut:], rows[:cut]


def fault(random: np.random.Generator, normal: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """What a fault adds to each signal, and the signals that count as its cause."""
    normal = normal.loc[:, (normal.nunique() > 10) & (normal.notna().mean() > 0.9)]
    signal, deviations = normal[random.choice(normal.columns)], normal.std()
    size = np.exp(random.uniform(np.log(5), np.log(40))) * random.choice([-1, 1])
    if signal.min() >= 0:
        size = abs(size)
        if random.random() < 0.5:
            factor = np.exp(random.uniform(np.log(3), np.log(30)))
            size = max((factor - 1) * signal.mean() / signal.std(), 5)
    correlations = normal.corrwith(signal)
    copies = correlations.abs() > COPY
    follows = (correlations.abs() > FOLLOWER) & (random.random(len(correlations)) < 0.5)
    shares = np.where(copies, 1, follows * random.uniform(0.2, 1, len(follows)))
    return size * shares * correlations * deviations, list(copies.index[copies])


def trials(normal: pd.DataFrame, rest: pd.DataFrame, each: int, seed: int) -> Iterator[Trial]:
    random = np.random.default_rng(seed)
    for name, (before, length, earlier, late, standing) in [*SCENARIOS.items()] * each:
        top = random.integers(len(rest) - before - length + 1)
        rows = rest[top : top + before + length].astype(float).reset_index(drop=True)
        at = np.arange(len(rows))
        for first in range(before - 9, 0, -9) if earlier else ():
            added, _ = fault(random, normal)
            rows[added.index] += np.outer((at >= first) * 0.5 ** (at - first - 3).clip(0), added)
        if standing:
            added, _ = fault(random, normal)
            rows[added.index] += added
        added, right = fault(random, normal)
        rows[added.index] += np.outer(at >= before - late + random.integers(2), added)
        yield Trial(name, rows, before, right)


def shares_first(cases: Iterable[tuple[str, Case]]) -> pd.DataFrame:
    """Print how often a right signal comes first, by the cases' names and their scenarios."""
    logging.getLogger("cgad").setLevel(logging.ERROR)
    found = []
    for name, case in cases:
        detector = cgad.Detector("fast", graph=case.graph).fit(case.normal)
        for trial in case.trials:
            first = detector.explain(trial.rows, trial.start).causes.index[0]
            found.append((name, trial.scenario, first in trial.right))
    table = pd.DataFrame(found, columns=["set", "scenario", "right"])
    print(table.pivot_table("right", "set", "scenario", margins=True).round(2).to_string())
    return table


def main(data: Path, seed: int = 0, each: int = 6) -> pd.DataFrame:
    return shares_first(
        (name, Case(normal, list(trials(normal, rest, each, seed + at))))
        for at, (name, normal, rest) in enumerate(systems(data))
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
