"""GES against causal-learn and simulated truth."""

import sys
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from cgad.core import notes
from cgad.discovery.ges import search as ges
from cgad.discovery.ges.pattern import Pattern
from cgad.errors import ConfigError

PLAIN = {"max_lag": 0, "penalty_discount": 1, "max_degree": 100}


def random_dag(seed, width=9, density=0.35):
    random = np.random.default_rng(seed)
    order = random.permutation(width).tolist()
    return {
        (order[i], order[j], 0): random.uniform(0.4, 0.9) * random.choice([-1, 1])
        for j in range(width)
        for i in range(j)
        if random.random() < density
    }


@pytest.mark.parametrize("seed", range(12))
def test_gives_causal_learns_class(simulate, links, seed):
    peer = pytest.importorskip("causallearn.search.ScoreBased.GES")
    values = simulate(random_dag(seed), 9, rows=800, seed=seed)
    tails = np.argwhere(peer.ges(values)["G"].graph == -1).tolist()
    assert links(values, "ges", unoriented="both", **PLAIN) == {(i, j, 0) for i, j in tails}


@pytest.mark.parametrize("seed", range(4))
def test_pc_gives_causal_learns_skeleton(simulate, links, seed):
    peer = pytest.importorskip("causallearn.search.ConstraintBased.PC")
    values = simulate(random_dag(seed, density=0.25), 9, seed=seed)
    theirs = np.argwhere(peer.pc(values, 0.01, show_progress=False).G.graph != 0).tolist()
    ours = links(values, "pc", max_lag=0)
    assert {frozenset(link[:2]) for link in ours} == set(map(frozenset, theirs))


def test_finds_lagged_and_same_row_truth(plant, links):
    assert links(plant[0], "fges") == plant[1]


def test_the_past_orients_a_same_row_link(simulate, find):
    graph = find(simulate({(1, 1, 1): 0.7, (1, 0, 0): 0.8}, 2), "fges")
    assert {(*link[:3], link.oriented) for link in graph.links} == {
        ("1", "1", 1, True),
        ("1", "0", 0, True),
    }


@pytest.mark.parametrize("seed", range(6))
def test_the_dag_belongs_to_the_class(simulate, links, seed):
    values = simulate(random_dag(seed, density=0.25), 9, seed=seed)
    dag, both, compelled = (
        nx.DiGraph([link[:2] for link in links(values, "fges", unoriented=way, **PLAIN)])
        for way in ("dag", "both", "drop")
    )
    assert nx.is_directed_acyclic_graph(dag)
    assert nx.utils.edges_equal(dag.to_undirected().edges, both.to_undirected().edges)
    for a, collider, b in nx.dag.v_structures(dag):
        assert compelled.has_edge(a, collider) and compelled.has_edge(b, collider)


@pytest.mark.parametrize("seed", range(8))
def test_the_local_check_changes_nothing(simulate, find, monkeypatch, seed):
    slopes = random_dag(seed) | {(seed, seed, 1): 0.5, (seed, 8, 1): 0.3}
    values = simulate(slopes, 9, rows=300, seed=seed)
    quick = find(values, "fges")
    monkeypatch.setattr(Pattern, "stays_complete", lambda *ends: False)
    assert find(values, "fges") == quick


def test_very_many_signals_are_screened_and_it_says_so(plant, links, monkeypatch):
    monkeypatch.setattr(ges, "MOST_SIGNALS", 4)
    with notes.collect() as said:
        assert links(plant[0], "fges") == plant[1]
    assert "screened" in said[0]


def test_degree_and_penalty_thin_the_graph(simulate, links):
    values = simulate(random_dag(0, density=0.6), 9)

    def degree(found):
        return max(Counter(end for link in found for end in link[:2]).values())

    plain = links(values, "fges", max_lag=0)
    assert degree(plain) > degree(links(values, "fges", max_lag=0, max_degree=3)) == 3
    assert 0 < len(links(values, "fges", max_lag=0, penalty_discount=100)) < len(plain)


def test_the_kernel_score_sees_what_bic_cannot(links):
    pytest.importorskip("causallearn")
    cause, noise, other = np.random.default_rng(0).standard_normal((3, 200))
    cause = np.r_[cause[:100], -cause[:100]]
    values = np.c_[cause, cause**2 + 0.3 * noise, other]
    assert links(values, "ges", max_lag=0) == set()
    assert links(values, "ges", max_lag=0, score="kernel") in ({(0, 1, 0)}, {(1, 0, 0)})


def test_a_missing_extra_is_named(plant, links, monkeypatch):
    monkeypatch.setitem(sys.modules, "causallearn.score.LocalScoreFunction", None)
    with pytest.raises(ConfigError, match=r"cgad\[kernel\]"):
        links(plant[0], "ges", score="kernel")
