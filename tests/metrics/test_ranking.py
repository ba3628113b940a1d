import numpy as np
import pandas as pd

from cgad.graph import Graph, Link
from cgad.metrics import graph_metrics, hit_rate, rank_of


def test_ties_and_nan_count_against_the_truth():
    ranking = pd.Series({"a": 2.0, "b": 2.0, "c": 2.0, "d": np.nan, "e": -9.0})
    assert rank_of(ranking, ["a"]) == rank_of(ranking, ["c"]) == 3
    assert rank_of(ranking, ["a", "b"]) == 2
    assert rank_of(ranking, ["d"]) == 5
    assert rank_of(ranking, ["absent"]) is None


def test_hit_rate_looks_at_as_many_places_as_there_are_true_signals():
    ranking = pd.Series({"a": 4, "b": 3, "c": 3, "d": 1})
    assert hit_rate(ranking, ["a", "b"]) == 0.5
    assert hit_rate(ranking, ["a", "b", "c"]) == 1
    assert hit_rate(ranking, ["a", "absent"]) == 0.5


def test_a_link_is_found_only_with_its_direction_and_lag():
    truth = Graph("abc", [Link("a", "b", 1), Link("b", "c", 0), Link("a", "a", 1)])
    wrong = Graph("abc", [Link("a", "b", 2), Link("c", "b", 0), Link("a", "a", 1)])
    unsure = Graph("abc", [Link("a", "b", 1), Link("c", "b", 0, oriented=False)])
    assert graph_metrics(wrong, truth) == {"graph_precision": 0, "graph_recall": 0}
    assert graph_metrics(unsure, truth) == {"graph_precision": 2 / 3, "graph_recall": 1}
    assert graph_metrics(Graph("abc"), truth) == {"graph_precision": None, "graph_recall": 0}
