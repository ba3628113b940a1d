"""The simulation of Yang, Zhang and Hoi (2022): a random DAG with same-row links.

The sizes below are our choices. An anomaly stretches a signal about its median for a few rows.
A ``measurement`` anomaly changes the record only, an ``intervention`` is passed on to the
children, and an ``effect`` anomaly falls on a signal without children.

Reference:
    W. Yang, K. Zhang and S. C. H. Hoi, "A Causal Approach to Detecting Multivariate Time-series
    Anomalies and Root Causes", arXiv:2206.15033, 2022.
"""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.signal import lfilter

from cgad.core.series import Array
from cgad.datasets.simulators import Fault, Simulation
from cgad.errors import ConfigError
from cgad.graph import Graph, Link

WEIGHTS = (0.5, 2.0)
CHILD_NOISE = 0.1
"""A child's noise is uniform within this distance of 0."""
ROOT_NOISE = (0.1, 0.3)
PERIODS = (200, 2000)
MEMORY = (0.3, 0.95)
STRETCH = (2.0, 4.0)
DURATION = (5, 20)
ANOMALOUS_SHARE = 0.1
MOST_CELLS = 100_000_000


def simulate(
    seed: int,
    relation: Literal["linear", "nonlinear"] = "linear",
    anomaly: Literal["measurement", "intervention", "effect"] = "measurement",
    signals: Annotated[int, Field(ge=2, le=1000)] = 15,
    rows: Annotated[int, Field(ge=400, le=2_000_000)] = 20_000,
    edge_probability: Annotated[float, Field(ge=0, le=1)] = 0.2,
    noisy_share: Annotated[float, Field(ge=0, le=1)] = 0.0,
) -> Simulation:
    """Half of ``rows`` are for training, and a tenth of the others are anomalous.

    ``noisy_share`` of the training rows, the first, get normal noise as large as each signal's
    own deviation. Nothing else changes with it.
    """
    if rows * signals > MOST_CELLS:
        raise ConfigError(f"That would be over {MOST_CELLS:,} values. Lower rows or signals.")
    random = np.random.default_rng(seed)
    names = [f"x{at}" for at in range(signals)]
    linked = np.triu(random.random((signals, signals)) < edge_probability, 1)
    weights = linked * random.uniform(*WEIGHTS, linked.shape)
    own = np.column_stack(
        [
            random.uniform(-CHILD_NOISE, CHILD_NOISE, rows)
            if parents.any()
            else _root(random, rows)
            for parents in linked.T
        ]
    )
    values = _propagate(own, weights, relation)
    train, test = values[: rows // 2], values[rows // 2 :]
    median = np.median(train, axis=0)
    candidates = np.flatnonzero(~linked.any(axis=1)) if anomaly == "effect" else np.arange(signals)
    faults = []
    for start, end in _stretches(random, len(test)):
        signal = int(random.choice(candidates))
        push = (random.uniform(*STRETCH) - 1) * (test[start:end, signal] - median[signal])
        if anomaly == "intervention":
            pushed = own[len(train) + start : len(train) + end].copy()
            pushed[:, signal] += push
            test[start:end] = _propagate(pushed, weights, relation)
        else:
            test[start:end, signal] += push
        faults.append(Fault(start, end, anomaly, names[signal]))
    noisy = round(noisy_share * len(train))
    train[:noisy] += random.normal(size=(noisy, signals)) * train.std(axis=0)
    links = [Link(names[i], names[j], 0, float(weights[i, j])) for i, j in np.argwhere(linked)]
    frames = (pd.DataFrame(part, columns=names) for part in (train, test))
    return Simulation(next(frames), next(frames), Graph(names, links), faults)


def _root(random: np.random.Generator, rows: int) -> Array:
    """A harmonic, pseudo-periodic or autoregressive signal."""
    kind = random.choice(["harmonic", "pseudo-periodic", "autoregressive"])
    noise = random.normal(size=rows) * random.uniform(*ROOT_NOISE)
    if kind == "autoregressive":
        return lfilter([1], [1, -random.uniform(*MEMORY)], noise)
    steps = np.full(rows, 2 * np.pi / random.uniform(*PERIODS))
    if kind == "harmonic":
        return np.sin(np.cumsum(steps)) + noise
    return (1 + noise) * np.sin(np.cumsum(steps * random.normal(1, 0.5, rows)))


def _propagate(own: Array, weights: Array, relation: str) -> Array:
    """Add to each signal's own part what its parents give it. Columns are in causal order."""
    values = own.copy()
    for signal, incoming in enumerate(weights.T):
        parents = values[:, incoming != 0]
        inputs = parents if relation == "linear" else np.tanh(parents)
        values[:, signal] += inputs @ incoming[incoming != 0]
    return values


def _stretches(random: np.random.Generator, rows: int) -> list[tuple[int, int]]:
    """One short stretch in the later part of each of a row of equal slots, so that none touch."""
    shortest, longest = DURATION
    count = round(ANOMALOUS_SHARE * rows / np.mean(DURATION))
    slot = rows // count
    starts = np.arange(count) * slot + random.integers(slot // 3, slot - longest, count)
    ends = starts + random.integers(shortest, longest + 1, count)
    return list(zip(starts.tolist(), ends.tolist(), strict=True))
