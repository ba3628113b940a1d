import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, f1_score

import cgad
from cgad.datasets import datasets_in, find_dataset
from cgad.errors import ConfigError, DataError
from cgad.graph import Graph, Link
from cgad.metrics.structure import linked_pairs, pair_f1
from tests.plants import FAULT, faulty, plant, timed

TRAIN = timed(plant(600, seed=0))
LABELS = np.r_[np.full(20, np.nan), np.zeros(280)]
LABELS[FAULT] = LABELS[60:62] = 1  # The fault, and an event that no detector can see.
RUNS = {"b": timed(faulty(1), "2024-04-01"), "a": timed(faulty(2), "2024-04-01")}
TEST = pd.concat([rows.assign(run=run, label=LABELS) for run, rows in RUNS.items()])
INCIDENTS = pd.DataFrame({"run": ["a", "b"], "start": 150, "end": 190, "causes": "flow|fan"})
LINKS = pd.DataFrame({"source": ["feed", "flow", "fan"], "target": ["flow", "level", "heat"]})


@pytest.fixture
def write(tmp_path):
    def tables(entity, form="csv", **contents):
        folder = tmp_path / "data" / entity
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in contents.items():
            save = table.to_parquet if form == "parquet" else table.to_csv
            save(folder / f"{name}.{form}", index=table.index.name == "time")
        return tmp_path / "data"

    return tables


@pytest.fixture
def benchmark(run_cli, tmp_path):
    def run(*options):
        folders = ("--data", tmp_path / "data", "--out", tmp_path / "out")
        _, out, said = run_cli(
            "benchmark", "--preset", "fast", "--jobs", 1, "--json", *folders, *options
        )
        assert out, said
        lines = json.loads(out)["summary"] + json.loads(out)["means"]
        return {(line["dataset"], line["measure"]): line["mean"] for line in lines}

    return run


@pytest.mark.parametrize("form", ["csv", "csv.gz", "parquet"])
def test_the_figures_are_those_of_the_public_detector(write, benchmark, form):
    write("pumps/north", form, train=TRAIN, test=TEST, incidents=INCIDENTS, links=LINKS)
    detector = cgad.Detector("fast").fit(TRAIN)
    rows = pd.concat([detector.score(run).to_frame()[20:] for run in RUNS.values()])
    labels = np.tile(LABELS[20:], 2) == 1
    expected = {
        "ap": average_precision_score(labels, rows["score"].fillna(-1e9)),
        "f1": f1_score(labels, rows["alarm"]),
        "false_alarm_rate": rows["alarm"][~labels].mean(),
        "event_recall": 0.5,
        "top1": 1,
        "top3": 1,
        **pair_f1(linked_pairs(detector.graph), set(LINKS.itertuples(index=False))),
    }
    assert benchmark() == pytest.approx({("pumps", name): expected[name] for name in expected})
    assert expected["directed_f1"] < expected["undirected_f1"]


def test_detectors_get_times_and_signals_but_no_truth(write):
    data = write("pumps/north", train=TRAIN.assign(label=0), test=TEST, links=LINKS)
    entity = find_dataset("pumps", data).load(data, "north")
    assert [test.name for test in entity.tests] == ["b", "a"]
    for read, given in ((entity.train[0], TRAIN), (entity.tests[1].data, RUNS["a"])):
        assert list(read.index) == list(given.index) and list(read) == list(given)
    assert entity.graph is None


def test_times_across_a_change_of_offset_keep_their_instants(write):
    index = pd.date_range("2024-03-31", periods=600, freq="min", tz="Europe/Berlin", name="time")
    data = write("pumps/north", train=TRAIN.set_axis(index))
    assert list(find_dataset("pumps", data).load(data, "north").train[0].index) == list(index)


def test_a_mean_covers_the_sets_that_define_the_measure(write, benchmark, tmp_path):
    write("pumps/north", train=TRAIN, test=TEST)
    write("plant/1", train=TRAIN, test=TEST[TEST["run"] == "a"])  # Also a simulator's name.
    write("quiet/1", train=TRAIN, test=TEST.assign(label=0))
    data = write("untested/1", train=TRAIN, links=LINKS)
    (data / "notes").mkdir()
    assert datasets_in(data) == ["plant", "pumps", "quiet", "untested"]
    found = benchmark()
    assert found["quiet", "ap"] is found["quiet", "event_recall"] is None
    assert [key[1] for key in found if key[0] == "untested"] == ["directed_f1", "undirected_f1"]
    assert found["mean of 2", "ap"] == pytest.approx(
        (found["plant", "ap"] + found["pumps", "ap"]) / 2
    )
    rates = [found[name, "false_alarm_rate"] for name in ("plant", "pumps", "quiet")]
    assert found["mean of 3", "false_alarm_rate"] == pytest.approx(np.mean(rates))
    assert "| mean of 3" in (tmp_path / "out/results.md").read_text("utf-8")
    write("pumps/south", train=TRAIN[:5], test=TEST)
    assert benchmark()["mean of 2", "ap"] is None


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"train": TRAIN[:0]}, "train.csv: it has no rows"),
        ({"train": TEST}, "training rows must be normal"),
        ({"train": TRAIN.reset_index().assign(time="3/4/24")}, "time '3/4/24' is not"),
        ({"test": TEST.drop(columns="label")}, "test.csv: it has no column 'label'"),
        ({"test": TEST.assign(label=2)}, "a label is 2"),
        ({"test": TEST.assign(label=[0] * 99 + ["bad"] * 501)}, "a label is 'bad'"),
        ({"test": TEST.drop(columns="run")}, "times of the run '0' are not in order"),
        ({"test": TEST.assign(run=None)}, "an empty run"),
        ({"incidents": INCIDENTS.assign(run="c")}, "no run 'c'"),
        ({"incidents": INCIDENTS.assign(end=301)}, "150 to 301 are not rows"),
        ({"incidents": INCIDENTS.assign(start=1.5)}, "1.5 to 190 are not rows"),
        ({"incidents": INCIDENTS.assign(causes="flwo")}, "no signal 'flwo'"),
        ({"incidents": INCIDENTS.drop(columns="end")}, "no column 'end'"),
        ({"links": LINKS.assign(source="NA")}, "links.csv: .* no signal 'NA'"),
    ],
)
def test_a_faulty_table_is_named_with_its_fault(write, tables, message):
    data = write("pumps/north", **{"train": TRAIN, "test": TEST} | tables)
    with pytest.raises(DataError, match=message):
        find_dataset("pumps", data).load(data, "north")


def test_a_faulty_folder_is_explained(write):
    data = write("flat", train=TRAIN)
    with pytest.raises(ConfigError, match="a folder per entity"):
        find_dataset("flat", data)
    write("pumps/north", train=TRAIN)
    write("pumps/north", "parquet", train=TRAIN)
    write("pumps/south", test=TEST)
    write("pumps/west", train=TRAIN)
    (data / "pumps/west/test.parquet").write_text("damaged")
    for name, message in {"north": "only one", "south": "no train", "west": "test.parq"}.items():
        with pytest.raises(DataError, match=message):
            find_dataset("pumps", data).load(data, name)


def test_pair_f1_ignores_lags_and_self_links_and_counts_an_unoriented_link_both_ways():
    links = [Link("a", "b", 1), Link("a", "b", 2), Link("a", "a", 1), Link("b", "c", 0, 1, False)]
    found = pair_f1(linked_pairs(Graph("abcd", links)), {("b", "a"), ("b", "c"), ("c", "d")})
    assert found == pytest.approx(
        {"directed_f1": 2 * 1 / (3 + 3), "undirected_f1": 2 * 2 / (2 + 3)}
    )
