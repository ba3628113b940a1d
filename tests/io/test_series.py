"""Long tables in which several columns together name a series."""

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad import DataError, read_table
from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.io.reader import load_table
from cgad.io.schema import Schema
from cgad.io.series_names import SeriesNames, distinguishing_keys, labels_of, pairs_in
from cgad.preprocessing.preparer import Preparer

TIMES = pd.date_range("2025-01-06", periods=300, freq="min", name="time", unit="us")
WIDE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(300, 4)).round(4),
    TIMES,
    ["load/a", "load/b", "heat/a", "heat/b"],
)


def long(wide=WIDE, host="host"):
    rows = wide.reset_index().melt("time")
    rows[["name", host]] = rows.pop("variable").str.split("/", expand=True)
    return rows


def tagged(spelling):
    rows = long()
    return rows.assign(tags=rows.pop("host").map(spelling.format))


LAYOUTS = {
    "series after series": long,
    "time after time": lambda: long().sort_values("time", kind="stable"),
    "any name for the host": lambda: long(host="Aggregat"),
    "line protocol": lambda: tagged("dc=east,host={}"),
    "selector": lambda: tagged('{{job="x,y", instance="{}"}}'),
    "json": lambda: tagged('{{"host": "{}", "dc": "east"}}'),
    "a status and a count beside": lambda: long().assign(
        status=lambda rows: np.where(rows["value"] > 1, "high", "fine"),
        samples=lambda rows: rows.index % 7,
    ),
    "influx": lambda: (
        long()
        .assign(table=lambda rows: rows.index // 300, result="_result", _measurement="cpu")
        .rename(columns={"name": "_field", "value": "_value", "time": "_time"})[
            ["result", "table", "_time", "_value", "_field", "_measurement", "host"]
        ]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_host_gets_its_signals(layout, save, same):
    rows = LAYOUTS[layout]()
    same(read_table(save(rows.to_csv(index=False))).rename_axis("time"), WIDE)
    same(load_table(rows, DataConfig()).frame.rename_axis("time"), WIDE)


@pytest.mark.parametrize("header", ["Series;Time;Value", "Host;Time;Value"])
def test_one_long_series_after_another(header, save, same):
    rows = WIDE.reset_index().melt("time")[["variable", "time", "value"]]
    text = rows.to_csv(sep=";", index=False, header=header.split(";"))
    same(read_table(save(text)).rename_axis("time"), WIDE)


def test_recordings_one_after_another_are_no_long_table(save):
    rows = long(WIDE.iloc[:, :2], "batch")[["time", "batch", "value"]]
    assert list(read_table(save(rows.to_csv(index=False)))) == ["batch", "value"]


@pytest.mark.parametrize("host", ["host", "Aggregat"])
def test_hosts_that_never_share_a_time(host, save):
    rows = long(host=host)
    rows.loc[rows[host] == "b", "time"] += pd.Timedelta("7s")
    table = read_table(save(rows.to_csv(index=False)))
    assert table["load/a"].iloc[::2].tolist() == WIDE["load/a"].tolist()
    assert table["load/b"].iloc[1::2].tolist() == WIDE["load/b"].tolist()


@pytest.mark.parametrize("host", ["host", "Aggregat"])
def test_a_host_that_is_there_briefly_keeps_its_name_as_written(host, save):
    rows = long(WIDE.iloc[:, :2], host).iloc[:305].replace({"a": "007", "b": "7"})
    assert list(read_table(save(rows.to_csv(index=False)))) == ["load/007", "load/7"]


def test_three_labels(save):
    wide = WIDE.set_axis(["cpu/a/0", "cpu/a/1", "cpu/b/0", "cpu/b/1"], axis=1)
    rows = wide.reset_index().melt("time")
    labels = rows.pop("variable").str.replace(r"cpu/(.)/(.)", r"host=\1,core=\2", regex=True)
    table = read_table(save(rows.assign(name="cpu", tags=labels).to_csv(index=False)))
    assert table.to_dict("list") == wide.to_dict("list")


def test_what_changes_in_time_parts_no_series(save):
    rows = long(WIDE[["load/a", "heat/a"]])
    rows["pod"] = np.where(rows["time"] < TIMES[150], "web-1", "web-2")
    rows["status"] = np.random.default_rng(0).choice(["Good", "Uncertain"], len(rows))
    rows["comment"] = [f"entry {at}" for at in rows.index]
    assert list(read_table(save(rows.to_csv(index=False)))) == ["load", "heat"]


def test_the_user_chooses_the_labels(save):
    path = save(tagged("dc=east,host={}").to_csv(index=False))
    assert next(iter(read_table(path, tag=["name", "dc", "host"]))) == "load/east/a"
    with pytest.raises(DataError, match="no column 'rack'.*'host'"):
        read_table(path, tag="name,rack")
    with notes.collect() as said:
        assert list(read_table(path, ignore="tags")) == ["load", "heat"]
    assert "the last is kept: 'load', 'heat'" in said[0]


def trained(*paths):
    stored = Preparer.fit(paths, DataConfig())[0].state_dict()
    return Preparer.load(stored, DataConfig()).schema


def test_names_do_not_depend_on_which_hosts_a_file_has(save, same):
    both, rows = save(long().to_csv(index=False), "both.csv"), long()
    only_b = save(rows[rows["host"] == "b"].iloc[:, ::-1].to_csv(index=False), "b.csv")
    same(load_table(only_b, DataConfig(), trained(both)).frame, WIDE[["load/b", "heat/b"]])
    found = load_table(both, DataConfig(), trained(only_b)).frame
    same(found, WIDE.set_axis(["load/a", "load", "heat/a", "heat"], axis=1))
    assert sorted(trained(only_b, both).names) == sorted(WIDE)


def test_a_stored_model_keeps_the_names(save, tmp_path):
    cgad.Detector("pca").fit(save(long().to_csv(index=False))).save(tmp_path / "model")
    detector = cgad.Detector.load(tmp_path / "model", {"data.missing": "gap"})
    rows = long(WIDE.add([0, 50, 0, 0]))
    assert detector.score(rows[rows["host"] == "b"]).events[0].causes.index[0] == "load/b"


def test_an_older_model_goes_by_the_tag_alone(save):
    stored = {"names": ["load", "heat"], "states": [], "styles": [], "order": None}
    assert Schema.load(stored).state_dict() == stored
    with notes.collect() as said:
        found = load_table(save(long().to_csv(index=False)), DataConfig(), Schema.load(stored))
    assert found.frame["load"].tolist() == WIDE["load/b"].tolist()
    assert "Train again" in said[0]


def test_a_single_row_is_named_as_in_the_file(save):
    naming = trained(save(tagged("dc=east,host={}").to_csv(index=False))).series
    assert naming.name(labels_of({"name": "heat", "tags": "host=b,dc=east"})) == "heat/b"


@pytest.mark.parametrize("cell", ["plain", "a = 1, then more", "", "x" * 5000 + "=1", "10:30"])
def test_other_text_holds_no_labels(cell):
    assert pairs_in(cell) == {}


def test_distinct_series_always_get_distinct_names():
    random = np.random.default_rng(0)
    for _ in range(200):
        drawn = {tuple(random.choice(["", "a", "b", "a/b"], 3).tolist()) for _ in range(6)}
        series = [labels_of(dict(zip("xyz", row, strict=True))) for row in sorted(drawn)]
        for keys in (("x",), tuple(distinguishing_keys(series))):
            assert len(set(SeriesNames(keys).names(series))) == len(series)
