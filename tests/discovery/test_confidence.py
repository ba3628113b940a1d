"""Confidence, and the split into supported links and predictors."""

import numpy as np
import pytest

import cgad
from cgad.discovery.find import METHODS
from cgad.graph import parents_of


@pytest.fixture
def noisy_chain(simulate):
    """0 -> 1 -> 2, with noise on the sensor of 1, so that 0 helps to predict 2."""
    values = simulate({(0, 1, 1): 2.0, (1, 2, 1): 0.8}, 3, rows=6000)
    values[:, 1] += 0.35 * np.random.default_rng(1).standard_normal(6000)
    return values


@pytest.mark.parametrize("kind", METHODS)
def test_every_search_is_sure_of_strong_links(noisy_chain, find, kind):
    graph = find(noisy_chain, kind)
    confidence = {link[:3]: link.confidence for link in graph.links}
    assert confidence["0", "1", 1] == confidence["1", "2", 1] == 1
    assert not graph.predictors


@pytest.mark.parametrize("kind", ["fges", "pcmci_plus", "granger_lasso"])
def test_a_link_through_a_noisy_sensor_only_predicts(noisy_chain, find, kind):
    whole, graph = find(noisy_chain, kind), find(noisy_chain, kind, min_confidence=0.7)
    assert ("0", "2", 2) in {link[:3] for link in graph.predictors}
    assert {link[:3] for link in graph.links} == {("0", "1", 1), ("1", "2", 1)}
    assert list(map(set, parents_of(graph))) == list(map(set, parents_of(whole)))


def test_a_link_that_rests_on_one_stretch_is_unsure(simulate, find):
    values = simulate({(0, 1, 1): 0.3}, 4, rows=4000)
    values[1001:1150, 3] += 8 * values[1000:1149, 2]
    values[1000:1150, 2] *= 3
    links = {link[:3]: link for link in find(values, "fges").links}
    steady, brief = links["0", "1", 1], links["2", "3", 1]
    assert brief.weight > steady.weight
    assert brief.confidence < 0.8 < steady.confidence


def test_a_weak_link_from_an_independent_source_is_supported(simulate, links):
    values = simulate({(0, 2, 1): 1.0, (1, 2, 1): 0.06, (1, 3, 1): 1.0}, 4, rows=10_000)
    assert (1, 2, 1) in links(values, "fges", min_confidence=0.7)


def test_a_curved_link_is_weighed_as_a_curve(find):
    pytest.importorskip("causallearn")
    values = np.random.default_rng(0).standard_normal((100, 2))
    values[:, 1] = values[:, 0] ** 2 + 0.3 * values[:, 1]
    assert [link.confidence for link in find(values, "ges", score="kernel", max_lag=0).links] == [1]


def test_rules_reach_predictors(noisy_chain, find):
    graph = find(noisy_chain, "fges", {"required": ["0 -> 2"]}, min_confidence=0.7)
    assert [(link.lag, link.confidence) for link in graph.links if link[:2] == ("0", "2")] == [
        (2, 1)
    ]
    known = find(noisy_chain, "fges", min_confidence=0.7)
    assert find(noisy_chain, known=known).predictors == known.predictors != ()
    assert not find(noisy_chain, rules={"forbidden": ["0 -> 2"]}, known=known).predictors


def test_pruning_changes_no_score_and_a_model_folder_keeps_it(noisy_chain, tmp_path):
    detector = cgad.Detector("fast").fit(noisy_chain)
    whole = cgad.Detector("fast", {"discovery.min_confidence": 0}).fit(noisy_chain)
    detector.save(tmp_path)
    loaded = cgad.Detector.load(tmp_path)
    assert loaded.graph.predictors == detector.graph.predictors != ()
    assert loaded.graph.to_frame().equals(detector.graph.to_frame())
    new = noisy_chain[:300] * [1, 1, 2]
    np.testing.assert_allclose(loaded.score(new).score, whole.score(new).score)
