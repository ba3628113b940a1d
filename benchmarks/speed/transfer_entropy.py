"""The transfer-entropy matrix, against pyif pair by pair."""

from itertools import permutations

import numpy as np
from PyIF.te_compute import te_compute

from benchmarks.speed.timing import Comparison, timed
from cgad.config.discovery import GraphConfig, TransferEntropyConfig
from cgad.core.series import Runs
from cgad.discovery.knowledge import allowed_links
from cgad.discovery.problem import Problem
from cgad.discovery.transfer_entropy.search import transfer_entropy

SIGNALS, ROWS = 38, 2000
TOLERANCE = 0.05
"""In nats: half the threshold for a link. pyif subtracts two estimates where we make one, so the
two agree only to sampling error, and each is also held against the Gaussian closed form."""


def simulate() -> Runs:
    """Each signal follows its own past and that of one earlier signal."""
    random = np.random.default_rng(0)
    slopes = 0.5 * np.eye(SIGNALS)
    for target in range(1, SIGNALS):
        slopes[target, random.integers(target)] = 0.8
    values = random.standard_normal((ROWS + 100, SIGNALS))
    for row in range(1, len(values)):
        values[row] += slopes @ values[row - 1]
    return Runs.from_arrays([values[100:]])


def closed_form(source: np.ndarray, target: np.ndarray) -> float:
    precision = np.linalg.inv(np.cov([target[1:], source[:-1], target[:-1]]))
    return -0.5 * np.log(1 - precision[0, 1] ** 2 / (precision[0, 0] * precision[1, 1]))


def compare() -> list[Comparison]:
    data, settings = simulate(), TransferEntropyConfig()
    problem = Problem(data, np.arange(SIGNALS), allowed_links(GraphConfig(), data.signals.names, 1))
    series = data.values.T.copy()
    pairs = list(permutations(range(SIGNALS), 2))

    def pyif(pairs: list[tuple[int, ...]]) -> np.ndarray:
        return np.array([te_compute(series[j], series[i], k=settings.neighbours) for i, j in pairs])

    pyif(pairs[:1])  # Neither side is charged for compiling.
    ours_seconds, nats = timed(lambda: transfer_entropy(problem, settings), repeat=3)
    peer_seconds, theirs = timed(lambda: pyif(pairs))

    ours = np.array([nats.blocks[:, i, j, 1].mean() for i, j in pairs])
    exact = np.array([closed_form(series[i], series[j]) for i, j in pairs])
    gaps = np.abs([ours - theirs, ours - exact, theirs - exact]).mean(axis=1)
    agreement = "mean gap {:.3f} nats; from the closed form, ours {:.3f}, pyif {:.3f}".format(*gaps)
    if gaps[0] > TOLERANCE or gaps[1] > gaps[2]:
        raise AssertionError(f"Transfer entropy differs from pyif's: {agreement}")
    path = f"Transfer-entropy matrix ({SIGNALS} signals, {ROWS:,} rows)"
    return [Comparison(path, "pyif, pair by pair", ours_seconds, peer_seconds, 30, agreement)]
