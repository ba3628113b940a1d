"""The simulation of Heppel et al. (2024): six signals with nonlinear links at lag 1.

The graph is our choice within what their text says: x1 drives x2, which has children, and x5 has
neither children nor a link from its own past.

Reference:
    L. Heppel, A. Gerhardus, F. Rewicki, J. Deeken and G. Waxenegger-Wilfing, "Leveraging Causal
    Information for Multivariate Timeseries Anomaly Detection", DX 2024,
    doi:10.4230/OASIcs.DX.2024.11.
"""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from cgad.core.series import Array
from cgad.datasets.simulators import Fault, Simulation
from cgad.graph import Graph, Link

NAMES = ("x1", "x2", "x3", "x4", "x5", "x6")
LINKS = (("x1", "x2"), ("x2", "x3"), ("x2", "x4"), ("x3", "x5"), ("x4", "x5"), ("x4", "x6"))
FAULTY = {"intervention": "x2", "effect": "x5", "measurement": "x6"}
COEFFICIENT = 0.3
NOISE = 0.1
FACTORS = (2.0, 10.0)
ANOMALOUS_SHARE = 0.1
_WARM_UP = 100


def simulate(
    seed: int,
    anomaly: Literal["measurement", "intervention", "effect"] = "measurement",
    rows: Annotated[int, Field(ge=200, le=2_000_000)] = 10_000,
) -> Simulation:
    """Seven tenths of ``rows`` are for training, and a tenth of the others are anomalous.

    An anomaly multiplies one value by a factor and keeps it within the training range. Only an
    ``intervention`` is passed on to later rows.
    """
    random = np.random.default_rng(seed)
    links = [Link(source, target, 1, COEFFICIENT) for source, target in LINKS]
    links += [Link(name, name, 1, COEFFICIENT) for name in NAMES if name != FAULTY["effect"]]
    weights = np.zeros((len(NAMES), len(NAMES)))
    for link in links:
        weights[NAMES.index(link.source), NAMES.index(link.target)] = link.weight
    own, others = np.diag(weights), weights - np.diag(np.diag(weights))

    values = random.normal(0.0, NOISE, (_WARM_UP + rows, len(NAMES)))
    split = _WARM_UP + round(0.7 * rows)
    train, test = values[_WARM_UP:split], values[split:]
    labels = random.permutation(len(test)) < round(ANOMALOUS_SHARE * len(test))
    factors = random.uniform(*FACTORS, len(test))
    signal = NAMES.index(FAULTY[anomaly])

    def advance(row: int) -> None:
        values[row] += own * values[row - 1] + dependency(values[row - 1]) @ others

    for row in range(1, split):
        advance(row)
    limits = train[:, signal].min(), train[:, signal].max()
    for row in range(len(test)):
        advance(split + row)
        if labels[row] and anomaly == "intervention":
            test[row, signal] = np.clip(factors[row] * test[row, signal], *limits)
    if anomaly != "intervention":
        test[labels, signal] = np.clip(factors[labels] * test[labels, signal], *limits)

    faults = [Fault(row, row + 1, anomaly, NAMES[signal]) for row in labels.nonzero()[0].tolist()]
    frames = (pd.DataFrame(part, columns=list(NAMES)) for part in (train, test))
    return Simulation(next(frames), next(frames), Graph(NAMES, links), faults)


def dependency(x: Array) -> Array:
    """Falls steeply through zero, and rises like ``x`` far from it."""
    return (1 - 4 * np.exp(-np.square(x) / 2)) * x
