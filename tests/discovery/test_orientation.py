"""Directions of same-row links."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cgad.core.series import Runs

NOISES = {
    "uniform": lambda random, shape: random.uniform(-2, 2, shape),
    "laplace": lambda random, shape: random.laplace(size=shape),
    "right-skewed": lambda random, shape: random.exponential(size=shape),
    "left-skewed": lambda random, shape: -random.exponential(size=shape),
}


def chain(noise):
    return noise @ np.array([[1, 0.8, -0.56], [0, 1, -0.7], [0, 0, 1]])


def arrows(graph):
    return {(*link[:2], link.oriented) for link in graph.links if not link.lag}


@pytest.mark.parametrize("kind", ["fges", "pcmci_plus"])
@pytest.mark.parametrize("noise", NOISES)
def test_non_gaussian_noise_orients_a_chain(find, kind, noise):
    values = chain(NOISES[noise](np.random.default_rng(0), (3000, 3)))
    graph = find(values, kind, orient=True, unoriented="both")
    assert arrows(graph) == {("0", "1", True), ("1", "2", True)}
    assert {link[:2] for link in graph.predictors} == {("1", "0"), ("2", "1")}


@pytest.mark.parametrize("rows", [100, 3000])
def test_gaussian_noise_leaves_a_chain_unoriented(find, rows):
    found = [
        oriented
        for seed in range(20)
        for *_, oriented in arrows(
            find(chain(np.random.default_rng(seed).normal(size=(rows, 3))), "fges", orient=True)
        )
    ]
    assert len(found) >= 40 and np.mean(found) <= 0.1


def test_a_gaussian_collider_and_a_gaussian_pair_with_memory_keep_their_directions(find, simulate):
    slopes = {(0, 2, 0): 0.7, (1, 2, 0): 0.7, (3, 4, 0): 0.7, (3, 3, 1): 0.7, (4, 4, 1): 0.6}
    graph = find(simulate(slopes, 5), "fges", orient=True)
    assert arrows(graph) == {("0", "2", True), ("1", "2", True), ("3", "4", True)}


def test_smoothing_does_not_invent_a_direction(find):
    noise = np.random.default_rng(0).normal(size=(4000, 2))
    values = lfilter([1], [1, -0.7], noise @ [[1, 0.6], [0, 1]], axis=0)
    assert [link.oriented for link in find(values, "fges").links if not link.lag] == [True]
    graph = find(values, "fges", orient=True, unoriented="both")
    assert [link.oriented for link in graph.links if not link.lag] == [False]


def test_a_rule_outranks_the_data(find):
    values = chain(NOISES["uniform"](np.random.default_rng(0), (3000, 3)))
    graph = find(values, "fges", {"forbidden": ["0 -> 1"]}, orient=True, min_confidence=0.7)
    assert arrows(graph) == {("1", "0", True), ("1", "2", True)}
    assert ("0", "1") not in {link[:2] for link in graph.predictors}


@pytest.mark.parametrize("seed", range(5))
def test_order_units_offsets_and_signs_change_nothing(find, seed):
    random = np.random.default_rng(seed)
    noise = np.c_[random.exponential(size=(400, 3)), random.normal(size=(400, 3))]
    values = noise @ (np.eye(6) + np.triu(random.random((6, 6)) < 0.4, 1) * random.random((6, 6)))
    values[:, ::2] = lfilter([1], [1, -0.6], values[:, ::2], axis=0)
    order, factors = random.permutation(6), random.choice([-1e6, -1, 1e-3, 7], 6)
    changed = Runs.from_arrays([(values[:, order] + 273) * factors], list(map(str, order)))
    plain, other = (
        find(data, "fges", orient=True, min_confidence=0.7, unoriented="both")
        for data in (values, changed)
    )
    for links in (lambda graph: graph.links), (lambda graph: graph.predictors):
        first, second = (
            {(*link[:3], link.oriented): link.confidence for link in links(graph)}
            for graph in (plain, other)
        )
        assert first == second


def test_a_direction_that_the_data_only_lean_to_is_used_but_not_stated(find):
    """Student's t(12) is too near a Gaussian for its ratio to tell from a model's misfit."""
    values = chain(np.random.default_rng(0).standard_t(12, (5000, 3)))[:, :2]
    graph = find(values, "fges", orient=True, unoriented="both")
    assert arrows(graph) == {("0", "1", False)}
    assert {link[:2] for link in graph.predictors} == {("1", "0")}
    ruled = find(values, "fges", {"forbidden": ["1 -> 0"]}, orient=True, unoriented="both")
    assert ("0", "1", True) in arrows(ruled)
