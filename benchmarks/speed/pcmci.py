"""PCMCI and PCMCI+ on one correlation matrix, against tigramite with its own ParCorr."""

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

from benchmarks.speed.tep import read_tep
from benchmarks.speed.timing import Comparison, timed
from cgad.config import load_config
from cgad.core.series import Runs
from cgad.discovery import find_graph

LAG, ALPHA = 2, 0.01
TOLERANCE = 1e-9


def compare_one(values: np.ndarray, kind: str, name: str, target: float) -> Comparison:
    config = load_config("fast", {"discovery": {"kind": kind, "max_lag": LAG, "alpha": ALPHA}})

    def tigramite() -> dict:
        peer = PCMCI(DataFrame(values), ParCorr())
        if kind == "pcmci":
            return peer.run_pcmci(tau_max=LAG, pc_alpha=ALPHA, alpha_level=ALPHA)
        return peer.run_pcmciplus(tau_max=LAG, pc_alpha=ALPHA)

    ours_seconds, graph = timed(lambda: find_graph(Runs.from_arrays([values]), config), repeat=3)
    peer_seconds, results = timed(tigramite)

    ours = {(int(i), int(j), lag, oriented): w for i, j, lag, w, oriented in graph.links}
    marks = results["graph"]
    theirs = {
        (i, j, lag, bool(marks[i, j, lag] == "-->")): results["val_matrix"][i, j, lag]
        for i, j, lag in np.argwhere((marks != "") & (marks != "<--")).tolist()
    }
    if ours.keys() != theirs.keys():
        raise AssertionError(f"{name}: the graphs differ in {ours.keys() ^ theirs.keys()}")
    gap = max(abs(ours[link] - theirs[link]) for link in ours)
    if gap > TOLERANCE:
        raise AssertionError(f"{name}: the values differ by {gap:.1e}")
    agreement = f"same {len(ours)} links, values within {gap:.0e}"
    path = f"{name} (TEP, lag {LAG}, alpha {ALPHA})"
    return Comparison(path, "tigramite's ParCorr", ours_seconds, peer_seconds, target, agreement)


def compare() -> list[Comparison]:
    values = read_tep("d00_te.dat")
    return [
        compare_one(values, "pcmci", "PCMCI", 60),
        compare_one(values, "pcmci_plus", "PCMCI+", 40),
    ]
