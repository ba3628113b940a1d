"""PCMCI, PCMCI+ and PC against tigramite with its own tests, and against the truth."""

import numpy as np
import pytest
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.independence_tests.robust_parcorr import RobustParCorr
from tigramite.pcmci import PCMCI

from cgad.core import notes
from cgad.discovery import correlation
from cgad.discovery.constraint import search as constraint

TESTS = {"parcorr": ParCorr, "robust_parcorr": RobustParCorr}


def assert_same(graph, results):
    marks = results["graph"]
    expected = {
        (str(i), str(j), lag, marks[i, j, lag] == "-->"): results["val_matrix"][i, j, lag]
        for i, j, lag in np.argwhere((marks != "") & (marks != "<--")).tolist()
    }
    found = {(*link[:3], link.oriented): link.weight for link in graph.links}
    assert len(expected) > 3
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("kind", ["pcmci", "pcmci_plus", "pc"])
def test_gives_tigramites_graph_and_values(plant, find, kind, test):
    values = plant[0][:300].copy()
    values[:, 1] = values[:, 1].round()
    values[:, 3] = np.exp(values[:, 3]) + 1e4
    peer = PCMCI(DataFrame(values), TESTS[test]())
    results = {
        "pcmci": lambda: peer.run_pcmci(tau_max=2, pc_alpha=0.05, alpha_level=0.05),
        "pcmci_plus": lambda: peer.run_pcmciplus(tau_max=2, pc_alpha=0.05),
        "pc": lambda: peer.run_pcalg(tau_max=2, pc_alpha=0.05),
    }[kind]()
    assert_same(find(values, kind, alpha=0.05, test=test), results)


def test_automatic_levels_are_tigramites(plant, find):
    values = plant[0][:150]
    peer = PCMCI(DataFrame(values), ParCorr())
    assert_same(find(values, alpha="auto", max_lag=1), peer.run_pcmciplus(pc_alpha=None))
    results = peer.run_pcmci(tau_min=1, pc_alpha=None, alpha_level=0.01)
    assert_same(find(values, "pcmci", pc_alpha="auto", max_lag=1, same_row=False), results)


def test_several_runs_in_several_blocks_are_tigramites(plant, find, monkeypatch):
    monkeypatch.setattr(correlation, "_BLOCK_CELLS", 1)
    runs = [plant[0][:700], plant[0][700:730] + 3, plant[0][730:]]
    frame = DataFrame(dict(enumerate(runs)), analysis_mode="multiple")
    assert_same(find(runs), PCMCI(frame, ParCorr()).run_pcmciplus(tau_max=2))


def test_gives_tigramites_graph_on_a_real_plant(shared_data, find):
    values = np.loadtxt(shared_data / "tep" / "d00.dat").T[:, 6:16]
    assert_same(find(values), PCMCI(DataFrame(values), ParCorr()).run_pcmciplus(tau_max=2))


@pytest.mark.parametrize("screen", ["never", "always"])
@pytest.mark.parametrize("kind", ["pcmci_plus", "pc"])
def test_finds_the_truth(plant, links, kind, screen):
    values, truth = plant
    assert links(values, kind, alpha=0.001, screen=screen) == truth


def test_unoriented_links_go_both_ways_or_are_dropped(simulate, find):
    values = simulate({(0, 1, 0): 0.8}, 2)
    both = find(values, max_lag=0).links
    assert {(*link[:2], link.oriented) for link in both} == {("0", "1", False), ("1", "0", False)}
    assert not find(values, max_lag=0, unoriented="drop").links


def test_a_search_over_budget_is_screened_and_says_so(plant, links, monkeypatch):
    values, truth = plant
    with notes.collect() as said:
        links(values)
    assert not said
    monkeypatch.setattr(constraint, "MOST_TESTS", 50)
    monkeypatch.setattr(constraint, "_TESTS_PER_LINK", 0)
    with notes.collect() as said:
        assert links(values, alpha=0.001) == truth
    assert "screened" in said[0]


def test_many_signals_are_screened_and_a_hub_keeps_its_children(simulate, links):
    slopes = {(i, i, 1): 0.4 for i in range(150)} | {(0, i, 0): 0.7 for i in range(1, 30)}
    slopes |= {(i, i + 1, 2): 0.5 for i in range(30, 149)}
    with notes.collect() as said:
        found = links(simulate(slopes, 150), alpha=0.0001)
    assert "among 150 signals" in said[0]
    assert len(slopes.keys() - found) <= 3
    assert len(found - slopes.keys()) <= 15


def test_an_unscreened_long_search_says_so(plant, links, monkeypatch):
    monkeypatch.setattr(constraint, "MOST_TESTS", 50)
    with notes.collect() as said:
        assert links(plant[0], alpha=0.001, screen="never") == plant[1]
    assert "may take hours" in said[0]
