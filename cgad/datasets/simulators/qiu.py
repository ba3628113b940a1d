"""The simulation of Qiu et al. (2012): a vector autoregression whose links change once.

As in the paper there are ten signals and three lags, the first signal drives all others, and only
the links into the first three change. The links and their weights are our choices.

Reference:
    H. Qiu, Y. Liu, N. A. Subrahmanya and W. Li, "Granger Causality for Time-Series Anomaly
    Detection", IEEE International Conference on Data Mining (ICDM), 2012, pp. 1074-1079.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from cgad.datasets.simulators import Fault, Simulation
from cgad.graph import Graph, Link

WARM_UP = 100


def simulate(seed: int, rows: Annotated[int, Field(ge=40, le=500_000)] = 100) -> Simulation:
    """``rows`` to train on, then as many normal test rows, then as many after the change."""
    random = np.random.default_rng(seed)
    names = [f"x{at}" for at in range(1, 11)]

    def drawn(source: str, target: str) -> Link:
        weight = random.choice([-1, 1]) * random.uniform(0.4, 0.8)
        return Link(source, target, int(random.integers(1, 4)), float(weight))

    kept = [drawn("x1", name) for name in names[1:]] + [drawn(name, name) for name in names[1:]]
    lost = [Link("x1", "x1", 1, 0.7), drawn("x4", "x2"), drawn("x6", "x3")]
    gained = [Link("x1", "x1", 3, -0.7), drawn("x5", "x2"), drawn("x7", "x3")]
    return switching_system(random, names, kept + lost, kept + gained, (rows, rows, rows))


def switching_system(
    random: np.random.Generator,
    names: Sequence[str],
    before: Sequence[Link],
    after: Sequence[Link],
    rows: tuple[int, int, int],
) -> Simulation:
    """A linear system with unit noise whose lagged links change from ``before`` to ``after``.

    ``rows`` counts the training rows, the normal test rows and the changed ones.
    """
    train, normal, changed = rows
    depth = max(link.lag for link in (*before, *after))
    weights = np.zeros((2, len(names), depth, len(names)))
    for phase, links in enumerate((before, after)):
        for source, target, lag, weight, _ in links:
            weights[phase, names.index(target), depth - lag, names.index(source)] = weight
    values = random.normal(size=(WARM_UP + sum(rows), len(names)))
    for t in range(depth, len(values)):
        values[t] += np.tensordot(weights[int(t >= len(values) - changed)], values[t - depth : t])
    frame = pd.DataFrame(values[WARM_UP:], columns=list(names))
    altered = {link[:3]: link for link in (*after, *before) if (link in before) != (link in after)}
    faults = [
        Fault(normal, normal + changed, "link", link.target, link) for link in altered.values()
    ]
    test = frame[train:].reset_index(drop=True)
    return Simulation(frame[:train], test, Graph(names, before), faults)
