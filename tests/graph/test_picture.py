from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.patches import FancyArrowPatch

from cgad.errors import DataError
from cgad.graph import Graph, as_graph, picture
from cgad.graph.positions import layout


@pytest.mark.parametrize("size", [0, 1, 2, 8, 52])
def test_places_are_repeatable_and_apart(size):
    graph = as_graph(nx.gnm_random_graph(size, size, seed=0, directed=True))
    places = layout(graph)
    assert places == layout(graph) and places.keys() == set(graph.signals)
    assert all(np.abs(np.subtract(a, b)).max() >= 1 for a, b in combinations(places.values(), 2))


def test_a_chain_runs_from_left_to_right():
    places = layout(Graph("cadbz", [("a", "b"), ("b", "c"), ("c", "d")]), "abcd")
    assert sorted(places, key=places.get) == list("abcd")


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89"), ("svg", b"<?xml"), ("pdf", b"%P")])
def test_names_stay_text(tmp_path, suffix, start):
    names = [r"$\notmath{$", "<script>", "x" * 300]
    Graph(names, [(*names[:2], 1), (*names[1:], 0, 1, False)]).plot(tmp_path / f"g.{suffix}")
    assert (tmp_path / f"g.{suffix}").read_bytes().startswith(start)


def test_an_arrows_head_shows_at_its_target(tmp_path):
    names = ["a long name for a cause", "a long name, an effect"]
    Graph(names, [(*names, 0)]).plot(tmp_path / "g.png")
    pixels = imread(tmp_path / "g.png")[:-60]  # Without the legend.
    thickness = (pixels[..., 0] - pixels[..., 2] > 0.4).sum(axis=0)
    thickness = thickness[thickness > 0]
    assert thickness[-15:].max() > 1.5 * thickness[:15].max()


def test_a_crowded_graph_shows_its_strongest_links_and_says_so(monkeypatch):
    monkeypatch.setattr(picture, "MOST_ARROWS", 4)
    drawn = picture.figure(as_graph(nx.complete_graph(5, nx.DiGraph)))
    assert len(drawn.axes[0].findobj(FancyArrowPatch)) == 4
    assert "4 strongest" in drawn.get_suptitle()


def test_no_links_and_a_wrong_suffix(tmp_path):
    Graph([]).plot(tmp_path / "g.png")
    with pytest.raises(DataError, match="End the name with .png"):
        Graph("ab").plot(tmp_path / "g.doc")
    assert [path.name for path in tmp_path.iterdir()] == ["g.png"]


def test_a_less_sure_link_is_paler_and_labelled_and_a_predictor_is_only_counted():
    links = [("a", "b", 0, 1, True, 0.4), ("b", "c", 0, 0.5)]
    drawn = picture.figure(Graph("abc", links, [("a", "c")]))
    sure, unsure = drawn.axes[0].findobj(FancyArrowPatch)
    assert unsure.get_alpha() < sure.get_alpha() / 2
    assert "(40%)" in [text.get_text() for text in drawn.axes[0].texts]
    assert "1 more only predict" in drawn.get_suptitle()
