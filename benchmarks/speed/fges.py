"""FGES against causal-learn's GES, on the same score."""

import numpy as np
from causallearn.search.ScoreBased.GES import ges

from benchmarks.speed.timing import Comparison, timed
from cgad.config import load_config
from cgad.core.series import Runs
from cgad.discovery import find_graph

SIGNALS, ROWS, LINKS_PER_SIGNAL = 30, 2000, 2


def simulate() -> np.ndarray:
    """Independent rows of a random linear DAG."""
    random = np.random.default_rng(0)
    shape = (SIGNALS, SIGNALS)
    linked = np.triu(random.random(shape) < 2 * LINKS_PER_SIGNAL / (SIGNALS - 1), 1)
    slopes = linked * random.uniform(0.4, 0.9, shape) * random.choice([-1, 1], shape)
    return random.standard_normal((ROWS, SIGNALS)) @ np.linalg.inv(np.eye(SIGNALS) - slopes)


def compare() -> list[Comparison]:
    values = simulate()
    plain_bic = {"max_lag": 0, "penalty_discount": 1, "max_degree": SIGNALS, "unoriented": "both"}
    as_found = {"orient": False, "min_confidence": 0}
    config = load_config("fast", {"discovery": {"kind": "fges", **plain_bic, **as_found}})
    ours_seconds, graph = timed(lambda: find_graph(Runs.from_arrays([values]), config), repeat=5)
    peer_seconds, record = timed(lambda: ges(values))

    ours = {(int(link.source), int(link.target)) for link in graph.links}
    theirs = set(map(tuple, np.argwhere(record["G"].graph == -1).tolist()))
    if ours != theirs:
        raise AssertionError(f"FGES and causal-learn differ in {ours ^ theirs}")
    agreement = f"same equivalence class, {len({frozenset(link) for link in ours})} links"
    path = f"FGES ({SIGNALS} signals)"
    return [Comparison(path, "causal-learn's GES", ours_seconds, peer_seconds, 20, agreement)]
