"""The transfer-entropy matrix, against pyif pair by pair."""

from itertools import permutations

import numpy as np
from PyIF.te_compute import te_compute

from benchmarks.speed.timing import Comparison, timed
from cgad.config.discovery import GraphConfig, TransferEntropyConfig
from cgad.discovery.knowledge import allowed_links
from cgad.discovery.problem import Problem
from cgad.discovery.transfer_entropy import transfer_entropy
from cgad.series import Runs

SIGNALS, ROWS = 38, 2000
MEAN_GAP = 0.03
"""In nats. pyif takes a difference of two estimates, so the two agree only to sampling error."""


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

    ours = np.array([nats[0, i, j, 1] for i, j in pairs])
    gap, correlation = np.abs(ours - theirs).mean(), np.corrcoef(ours, theirs)[0, 1]
    agreement = f"mean gap {gap:.3f} nats, correlation {correlation:.3f}"
    if gap > MEAN_GAP or correlation < 0.9:
        raise AssertionError(f"Transfer entropy differs from pyif's: {agreement}")
    path = f"Transfer-entropy matrix ({SIGNALS} signals, {ROWS:,} rows)"
    return [Comparison(path, "pyif, pair by pair", ours_seconds, peer_seconds, 30, agreement)]
