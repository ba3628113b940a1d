"""The graph type, its conversions and its files."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgad.core import notes
from cgad.errors import DataError
from cgad.graph import Graph, Link, as_graph, dump_graph, load_graph, parents_of, with_links

NAMES = ["007", "NA", "=1+1", "débit; l/s", 'a "b", <c>', "-x"]
GRAPH = Graph(
    NAMES,
    [
        ("007", "NA", 0, 0.1 + 0.2, False),
        ("NA", "007", 0, 0.1 + 0.2, False),
        ("007", "NA", 2, -1e-7),
        ("=1+1", "=1+1", 1),
        ("débit; l/s", 'a "b", <c>', 3),
        ("-x", "NA", 0),
    ],
)


def test_equality_repr_and_parents():
    assert Graph(NAMES[::-1], GRAPH.links[::-1]) == GRAPH != Graph(NAMES, GRAPH.links[1:])
    assert len({GRAPH, Graph(NAMES[::-1], GRAPH.links)}) == 1
    assert repr(GRAPH) == "Graph(signals=6, links=6, max_lag=3)"
    assert parents_of(GRAPH)[1] == [(0, 0), (0, 2), (5, 0)]


@pytest.mark.parametrize(
    ("signals", "links", "message"),
    [
        ("aa", [], "twice"),
        ("ab", [("a", "c")], "'c'"),
        ("ab", [("a", "b", -1)], "lag -1"),
        ("ab", [("a", "b", 1.5)], "lag 1.5"),
        ("ab", [("a", "b", 10**9)], "from 0 to"),
        ("ab", [("a", "a", 0)], "its own cause"),
        ("ab", [("a", "b", 0, np.nan)], "finite"),
        ("ab", [("a", "b"), ("a", "b", 0, 2)], "twice"),
        ("ab", [("a", "b", 0, 1, True, 1.5)], "confidence 1.5"),
        ("ab", ["ab"], "not a link"),
    ],
)
def test_bad_graphs_are_refused(signals, links, message):
    with pytest.raises(DataError, match=message):
        Graph(signals, links)


def test_frames_and_networks_go_back_in():
    assert as_graph(GRAPH.to_frame()) == as_graph(GRAPH.to_networkx()) == GRAPH
    empty = Graph("ab").to_frame()
    assert list(empty) == ["source", "target", "lag", "weight", "oriented", "confidence"]
    assert empty.dtypes.equals(GRAPH.to_frame().dtypes)
    assert as_graph(empty).links == ()


def test_plain_frames_and_networks():
    frame = pd.DataFrame({"Source": [0, 1, 0], "target ": [1, 1, 1], "lag": [2, np.nan, 2]})
    assert as_graph(frame) == Graph("01", [("0", "1", 2), ("1", "1", 1)])
    assert as_graph(nx.DiGraph([(0, 1), (1, 0)])) == Graph("01", [("0", "1"), ("1", "0")])
    assert {link.oriented for link in as_graph(nx.Graph([("a", "b")])).links} == {False}
    with pytest.raises(DataError, match="needs the columns"):
        as_graph(pd.DataFrame(np.eye(2)))
    with pytest.raises(DataError, match="not a graph"):
        as_graph(3)


@pytest.mark.parametrize("suffix", [".csv", ".graphml", ".JSON"])
def test_files_go_back_in(tmp_path, suffix):
    GRAPH.save(tmp_path / f"graph{suffix}")
    assert as_graph(tmp_path / f"graph{suffix}") == GRAPH
    Graph("ab").save(tmp_path / f"empty{suffix}")
    assert Graph.load(tmp_path / f"empty{suffix}").links == ()


def test_a_spreadsheet_runs_no_name(tmp_path):
    GRAPH.save(tmp_path / "graph.csv")
    cells = pd.read_csv(tmp_path / "graph.csv", keep_default_na=False)[["source", "target"]]
    assert not any(cell[0] in "=+-@" for cell in cells.to_numpy().ravel())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_csv_as_a_spreadsheet_saves_it(tmp_path, encoding, separator):
    text = "Source;Target;Lag;Weight;Oriented;Why\r\ndébit;b;1,0;0,5;FALSCH;x\r\n;;;;;\r\n b ;c\r\n"
    (tmp_path / "graph.csv").write_bytes(text.replace(";", separator).encode(encoding))
    links = Graph.load(tmp_path / "graph.csv").links
    assert links == (("débit", "b", 1, 0.5, False), ("b", "c", 0, 1.0, True))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.csv", None, "Check the path"),
        ("g.txt", "", "End its name"),
        ("g.csv", "", "needs the columns"),
        ("g.csv", "source,target,lag\na,b,1\na,c,soon", "g.csv. Line 3: 'lag' is 'soon'"),
        ("g.csv", "source,target\na,", "Line 2: A link needs both"),
        ("g.csv", "source,target,oriented\na,b,maybe", "true or false"),
        ("g.json", "[1]", "'signals' and 'links'"),
        ("g.json", "[" * 100_000, "damaged"),
        ("g.graphml", "<graphml/>", "damaged"),
    ],
    ids=range(9),
)
def test_bad_files_are_explained(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(DataError, match=message):
        Graph.load(tmp_path / name)


@pytest.mark.parametrize("suffix", [".csv", ".graphml", ".json"])
@given(start=st.floats(0, 1), cut=st.integers(0, 30), junk=st.binary(max_size=4))
def test_a_damaged_file_loads_or_is_explained(tmp_path_factory, suffix, start, cut, junk):
    path = tmp_path_factory.getbasetemp() / f"damaged{suffix}"
    GRAPH.save(path)
    content = path.read_bytes()
    at = int(start * len(content))
    path.write_bytes(content[:at] + junk + content[at + cut :])
    try:
        assert isinstance(Graph.load(path), Graph)
    except DataError as error:
        assert path.name in str(error)


def test_a_path_under_home_reads_back_as_it_was_written(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    GRAPH.save("~/graph.json")
    assert as_graph("~/graph.json") == GRAPH


WEIGHED = Graph("abc", [("a", "b", 1, 0.5, True, 0.75), ("b", "c")], [("a", "c", 4, 0.1, True, 0)])


def test_a_link_has_a_confidence_and_still_five_fields():
    link = WEIGHED.links[0]
    source, target, lag, weight, oriented = link
    assert link == (source, target, lag, weight, oriented) == Link("a", "b", 1, 0.5)
    assert link._replace(lag=2).confidence == pickle.loads(pickle.dumps(link)).confidence == 0.75
    assert WEIGHED.to_frame()["confidence"].tolist() == [0.75, 1]


@pytest.mark.parametrize("suffix", [".csv", ".graphml", ".json"])
def test_every_file_keeps_confidence_and_json_the_predictors(tmp_path, suffix):
    WEIGHED.save(tmp_path / f"graph{suffix}")
    loaded = Graph.load(tmp_path / f"graph{suffix}")
    assert loaded.to_frame().equals(WEIGHED.to_frame())
    assert loaded.predictors == (WEIGHED.predictors if suffix == ".json" else ())


def test_the_stored_form_keeps_all_and_adds_nothing_to_a_given_graph():
    stored = load_graph(json.loads(json.dumps(dump_graph(WEIGHED))))
    assert repr([stored.links, stored.predictors]) == repr([WEIGHED.links, WEIGHED.predictors])
    given = {"signals": ["a", "b"], "links": [["a", "b", 0, 1.0, True]]}
    assert dump_graph(load_graph(given)) == given


def test_a_users_own_column_of_confidence_is_no_error():
    frame = pd.DataFrame({"source": "a", "target": list("bcd"), "confidence": ["high", 80, "0,5"]})
    with notes.collect() as said:
        assert [link.confidence for link in as_graph(frame).links] == [1, 1, 0.5]
    assert "counts as 1" in said[0]


def test_models_see_predictors_and_added_links_promote_them():
    assert parents_of(WEIGHED)[2] == [(1, 0), (0, 4)] and WEIGHED.max_lag == 4
    grown = with_links(WEIGHED, [Link("a", "b", 1), Link("c", "a", 9, confidence=0.9)])
    assert [link.confidence for link in grown.links] == [0.75, 1, 0.9]
    assert grown.predictors == WEIGHED.predictors
    promoted = with_links(WEIGHED, [Link("a", "c", 4)])
    assert (len(promoted.links), promoted.predictors) == (3, ())
