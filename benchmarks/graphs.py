"""How well `fast` finds the graphs of simulated systems: ``python -m benchmarks.graphs``.

Each kind of system breaks an assumption of the search in a way that real recordings do. The table
has the precision and recall of the linked pairs, and their F1 without and with the direction.
"""

import logging
import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import signal, stats

import cgad
from cgad.core.series import Array
from cgad.metrics.structure import linked_pairs, pair_f1

Random = np.random.Generator
System = tuple[Array, Array]
"""[rows, signals] of readings, and [signals, signals], non-zero where the row drives the column."""


def sparse_slopes(random: Random, width: int, parents: float, low: float, high: float) -> Array:
    """Of an acyclic graph with about this many parents per signal."""
    linked = np.triu(random.random((width, width)) < 2 * parents / (width - 1), 1)
    return linked * random.uniform(low, high, linked.shape)


def lagging(values: Array, rows: float, delay: int = 0) -> Array:
    """A first-order response of gain 1 and this time constant, after a dead time."""
    keep = np.exp(-1 / rows)
    return signal.lfilter([0] * delay + [1 - keep], [1, -keep], values, axis=0)


def measured(random: Random, values: Array, most: float) -> Array:
    """With white noise of up to this share of each signal's deviation."""
    shares = random.uniform(0.1 * most, most, values.shape[1])
    return values + shares * values.std(axis=0) * random.normal(size=values.shape)


def hidden_drivers(random: Random) -> System:
    """Lagged and same-row links, two drivers that are not recorded, and noisy sensors."""
    width, rows = 12, random.choice([500, 3000, 10_000])
    slopes = sparse_slopes(random, width, 1.3, 0.3, 0.9) * random.choice([-1, 1], (width, width))
    hidden = stats.zscore(lagging(random.normal(size=(rows, 2)), random.uniform(1, 30)))
    values = random.standard_t(random.choice([4, 30]), (rows, width))
    values += hidden @ (random.uniform(0.3, 1, (2, width)) * (random.random((2, width)) < 0.3))
    for target in range(width):
        for source in np.flatnonzero(slopes[:, target]):
            values[:, target] += slopes[source, target] * np.roll(
                values[:, source], random.integers(3)
            )
        values[:, target] = stats.zscore(lagging(values[:, target], random.uniform(0.1, 4)))
    return measured(random, values, 0.3), slopes


def process(random: Random) -> System:
    """Slow responses with dead times, some along a curve, driven by set points and disturbances."""
    width, rows = 10, random.choice([2000, 6000])
    slopes = sparse_slopes(random, width, 1.2, 0.5, 1) * random.choice([-1, 1], (width, width))
    values = np.empty((rows + 500, width))
    for target in range(width):
        inflow = stats.zscore(lagging(random.normal(size=len(values)), random.uniform(3, 100)))
        if slopes[:, target].any():
            inflow *= random.uniform(0.05, 0.5)
        elif random.random() < 0.5:
            inflow = random.normal(size=rows)[np.cumsum(random.random(len(values)) < 0.01)]
        for source in np.flatnonzero(slopes[:, target]):
            curve = random.choice([np.positive, np.positive, np.tanh, lambda x: np.exp(x / 2)])
            response = random.choice([0.3, 3, 10, 40]), random.choice([0, 0, 1, 2, 6, 20])
            inflow += slopes[source, target] * lagging(curve(values[:, source]), *response)
        values[:, target] = stats.zscore(inflow)
    return measured(random, values[500:], random.choice([0.02, 0.15])), slopes


def flows(random: Random) -> System:
    """Flows that add up along a tree after a travel time, fed by storms that are not recorded."""
    width, rows = random.integers(10, 20), 3500
    slopes, storms = np.zeros((width, width)), random.random(rows) < random.uniform(0.005, 0.02)
    for source in range(width - 1):
        slopes[source, random.integers(source + 1, width)] = random.random() < 0.85
    values, shared = np.empty((rows, width)), storms * random.exponential(size=rows) ** 2
    for target in range(width):
        rain = shared * random.lognormal(0, 0.6, rows) + random.gamma(0.01, 0.3, rows)
        rain = lagging(rain, random.uniform(3, 15), random.integers(8))
        runoff = lagging(rain, random.uniform(10, 80)) + lagging(rain, 500)
        values[:, target] = random.lognormal(0, 0.8) * (runoff + 0.002)
        for source in np.flatnonzero(slopes[:, target]):
            values[:, target] += lagging(
                values[:, source], random.uniform(1, 8), random.integers(16)
            )
    values = values[500:] * (1 + 0.004 * random.normal(size=(rows - 500, width)))
    step = np.ptp(values, axis=0) / random.uniform(70, 400, width)
    return np.round(values / step) * step, slopes


def smoothed(random: Random) -> System:
    """Links quicker than a row, seen through each sensor's own slow response."""
    width, fine = random.choice([5, 10, 15]), random.choice([1, 3, 10, 10])
    rows = random.choice([1000, 2000, 6000, 20_000]) // fine
    slopes = sparse_slopes(random, width, 1.1, 0.25, 0.6)
    spells = np.cumsum(random.random((rows * fine, width)) < 0.12, axis=0)
    inputs = np.take_along_axis(random.random(spells.shape) < 0.25, spells, axis=0)
    values = (inputs + 0.2 * random.normal(size=inputs.shape)) @ np.linalg.inv(
        np.eye(width) - slopes
    )
    for column in values.T:
        response = stats.gamma.pdf(np.arange(80), 4, scale=random.normal(3.5, 0.3))
        column[:] = signal.lfilter(response, 1, column - column.mean())
    return measured(random, values[::fine], 0.4), slopes


def rig(random: Random) -> System:
    """Independent rows. Settings drive sensors strongly or slightly, and some scale the others."""
    settings, sensors, rows = 8, 8, random.choice([1000, 10_000])
    inputs, slopes = random.uniform(0, 1, (rows, settings)), np.zeros((settings + sensors,) * 2)
    sizes = np.exp(random.uniform(np.log(0.02), 0, (settings, sensors)))
    sizes[:2] = random.uniform(0.3, 1, (2, sensors))
    used = random.random(sizes.shape) < np.r_[0.8, 0.8, [0.15] * (settings - 2)][:, None]
    slopes[:settings, settings:] = sizes * used
    curved = inputs ** random.choice([1, 1, 1.5], settings)
    values = curved @ slopes[:settings, settings:]
    values *= 1 + random.choice([0, 0.05]) * random.normal(size=(rows, 1))  # A supply's ripple.
    for sensor in np.flatnonzero(random.random(sensors) < 0.25):
        setting = random.integers(2, settings)
        values[:, sensor] *= 1 - 0.4 * inputs[:, setting] ** 2
        slopes[setting, settings + sensor] = used[:, sensor].any()
    noise = random.uniform(0.01, 0.1, sensors) * random.normal(size=values.shape)
    return np.c_[inputs, values + noise], slopes


def curved(random: Random) -> System:
    """Same-row chains of saturating, growing and straight links, with little memory."""
    width, rows = 10, random.choice([500, 4000])
    slopes = sparse_slopes(random, width, 1.3, 0.5, 1.5) * random.choice([-1, 1], (width, width))
    values = stats.zscore(lagging(random.laplace(size=(rows, width)), random.uniform(0.1, 3)))
    for target in range(width):
        values[:, target] *= random.uniform(0.2, 1)
        for source in np.flatnonzero(slopes[:, target]):
            curve = random.choice([np.positive, np.tanh, lambda x: np.logaddexp(0, 2 * x) / 2])
            values[:, target] += slopes[source, target] * curve(values[:, source])
        values[:, target] = stats.zscore(values[:, target])
    return measured(random, values, 0.1), slopes


KINDS: list[Callable[[Random], System]] = [hidden_drivers, process, flows, smoothed, rig, curved]


def systems(seed: int, each: int) -> Iterator[tuple[str, pd.DataFrame, set[tuple[str, str]]]]:
    """The kind, the rows with their columns shuffled, and the true pairs."""
    for at, kind in enumerate(KINDS * each):
        random = np.random.default_rng([seed, at])
        values, slopes = kind(random)
        rows = pd.DataFrame(values).add_prefix("x").sample(frac=1, axis=1, random_state=random)
        yield kind.__name__, rows, {(f"x{a}", f"x{b}") for a, b in np.argwhere(slopes)}


def figures(found: frozenset[tuple[str, str]], truth: set[tuple[str, str]]) -> dict[str, float]:
    claimed, true = ({*map(frozenset, pairs)} for pairs in (found, truth))
    right = len(claimed & true)
    shares = {"precision": right / max(len(claimed), 1), "recall": right / max(len(true), 1)}
    return shares | {name: f1 or 0.0 for name, f1 in pair_f1(found, truth).items()}


def main(seed: int = 0, each: int = 10) -> pd.DataFrame:
    logging.getLogger("cgad").setLevel(logging.ERROR)
    table = pd.DataFrame(
        {"kind": kind, **figures(linked_pairs(cgad.Detector("fast").fit(rows).graph), truth)}
        for kind, rows, truth in systems(seed, each)
    ).pivot_table(index="kind", margins=True)
    print(table.round(2).to_string())
    return table


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
