"""How often the cause of a simulated incident comes first: ``python -m benchmarks.incidents``.

These are the kinds of incident that a fault planted in real rows cannot imitate, since the effects
must follow from a system: delays that add up along calls, and interventions on a rig.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import cgad
from benchmarks.causes import Case, Trial, shares_first
from benchmarks.graphs import Random, lagging
from cgad.core.series import Array
from cgad.inference import CONTEXT


def log_uniform(random: Random, low: float, high: float, *shape: int) -> Array:
    return np.exp(random.uniform(np.log(low), np.log(high), shape))


class Services:
    """Services that call later ones, and wait for them. All have bursts, and memory that drifts."""

    FAULTS = ("cpu", "delay", "memory")

    def __init__(self, random: Random, count: int = 10) -> None:
        self.random, self.count = random, count
        self.calls = np.zeros((count, count))
        for callee in range(1, count):
            self.calls[random.integers(callee, size=2) // 2, callee] = log_uniform(random, 0.1, 1.5)
        self.work, self.cpu = log_uniform(random, 0.002, 0.05, 2, count)
        self.noise = log_uniform(random, 0.03, 0.3, 4, count)
        self.bursts = log_uniform(random, 0.001, 0.04, 4, count)
        self.creep = log_uniform(random, 0.0002, 0.003, count)

    def rows(self, faults: Array, slow: float = 0.1) -> pd.DataFrame:
        """``faults`` is [rows, kinds, services], from 0 to 1. ``slow`` is a smoothing in rows."""
        random, shape = self.random, (len(faults) + 50, self.count)
        hog, delay, leak = np.pad(faults, [(50, 0), (0, 0), (0, 0)]).transpose(1, 0, 2)
        load = np.exp(0.1 * lagging(random.normal(size=(shape[0], 1)), 3))

        def noisy(at: int) -> Array:
            bursts = (random.random(shape) < self.bursts[at]) * random.pareto(2, shape)
            return random.lognormal(0, self.noise[at], shape) * (1 + 10 * self.noise[at] * bursts)

        def size(low: float, high: float) -> Array:
            return log_uniform(random, low, high, self.count)

        waits = np.linalg.inv(np.eye(self.count) - self.calls).T
        own = self.work * load * noisy(0) * (1 + hog * size(0.2, 10)) + delay * size(0.05, 0.5)
        latency = own @ waits
        served = load / (1 + 0.2 * (latency[:, :1] / (self.work @ waits)[0]).clip(1, 6))
        steps = random.standard_t(3, shape) * (random.random(shape) < 0.1)
        memory = 1 + self.creep * (steps.cumsum(axis=0) + 3 * random.normal(size=self.count))
        metrics = {
            "cpu": self.cpu * (served * noisy(1) + hog * size(2, 50) + leak * size(0.1, 3)),
            "memory": memory + leak * size(0.1, 3) + (hog + delay) * size(0.001, 0.03),
            "latency": latency,
            "latency_p99": latency * noisy(2) + self.work * noisy(2) ** 2,
            "requests": served * random.lognormal(0, 0.04, shape),
            "bytes": served * noisy(3),
        }
        parts = (
            pd.DataFrame(lagging(x, slow)[50:]).add_suffix(f" {k}") for k, x in metrics.items()
        )
        return pd.concat(parts, axis=1)

    def trial(self, before: int, rows: int, slow: float = 0.1, kinds: int = 3) -> Trial:
        """Any metric of the faulty service is right. Half the contexts hold earlier faults."""
        random, faults = self.random, np.zeros((before + rows, 3, self.count))
        for first in range(before - 10, 0, -10) if random.random() < 0.5 else ():
            faults[first : first + 4, random.integers(2), random.integers(self.count)] = 1
        kind, service = random.integers(kinds), random.integers(self.count)
        faults[before + random.integers(1 + rows // 3) :, kind, service] = 1
        table = self.rows(faults, slow)
        right = [name for name in table if name.startswith(f"{service} ")]
        return Trial(self.FAULTS[kind], table, before, right)


def short_incidents(random: Random, each: int) -> Case:
    """Five rows with their context, after a long training."""
    system = Services(random, 16)
    normal = system.rows(np.zeros((1000, 3, system.count)))
    return Case(normal, [system.trial(CONTEXT, 5) for _ in range(each)])


def short_training(random: Random, each: int) -> Case:
    """A few hundred smoothed rows to train on, and as many to explain, with no context."""
    system = Services(random, 8)
    normal = system.rows(np.zeros((300, 3, system.count)), 8)
    return Case(normal, [system.trial(0, 300, 8) for _ in range(each)])


def known_calls(random: Random, each: int) -> Case:
    """The latencies alone, with the call graph given, and five rows with no context."""
    system = Services(random, 20)
    names = [f"{at} latency" for at in range(system.count)]
    links = [(names[callee], names[caller]) for caller, callee in np.argwhere(system.calls)]
    trials = [system.trial(0, 5, kinds=2) for _ in range(each)]
    trials = [trial._replace(rows=trial.rows[names]) for trial in trials]
    normal = system.rows(np.zeros((600, 3, system.count)))[names]
    return Case(normal, trials, cgad.Graph(names, links))


def interventions(random: Random, each: int) -> Case:
    """Independent rows of a rig, whose sensors differ a little from one recording to the next."""
    count = 8
    slopes = log_uniform(random, 0.02, 0.5, count, count) * (random.random((count, count)) < 0.2)
    slopes[:2] = random.uniform(0.3, 1, (2, count))
    noise, power = log_uniform(random, 0.005, 0.1, count), random.choice([1, 1, 1.5], count)
    ripple, drift = random.choice([0, 0.03]), random.choice([0.002, 0.01])

    def rows(length: int, fault: str = "", at: int = 0) -> pd.DataFrame:
        settings, errors = random.random((length, count)), random.normal(size=(length, count))
        if fault == "shift":
            settings[:, at] += log_uniform(random, 0.1, 2)
        elif fault == "spread":
            settings[:, at] = 0.5 + (settings[:, at] - 0.5) * random.choice([0.1, 0.5, 2])
        elif fault == "noise":
            errors[:, at] *= random.choice([0.3, 2, 4])
        values = np.sign(settings) * np.abs(settings) ** power @ slopes
        values *= 1 + ripple * random.normal(size=(length, 1)) + drift * random.normal(size=count)
        if fault == "gain":
            values[:, at] *= random.choice([0.5, 0.8, 1.25, 2])
        return pd.DataFrame(np.c_[settings, values + noise * errors]).add_prefix("x")

    trials = []
    for fault in random.choice(["shift", "shift", "spread", "gain", "noise"], each):
        at = random.integers(count)
        right = [f"x{at + count * (fault in ('gain', 'noise'))}"]
        trials.append(Trial(fault, rows(1000, fault, at), 0, right))
    return Case(rows(5000), trials)


KINDS: list[Callable[[Random, int], Case]] = [
    short_incidents,
    short_training,
    known_calls,
    interventions,
]


def cases(seed: int, systems: int, each: int) -> Iterator[tuple[str, Case]]:
    for at, kind in enumerate(KINDS * systems):
        yield kind.__name__, kind(np.random.default_rng([seed, at]), each)


def main(seed: int = 0, systems: int = 6, each: int = 30) -> pd.DataFrame:
    return shares_first(cases(seed, systems, each))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
