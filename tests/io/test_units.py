"""Units that change from cell to cell."""

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad import DataError, read_table
from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.io.formats import delimited
from cgad.io.line_parser import LineParser
from cgad.io.reader import load_table, read_chunks
from cgad.io.schema import Schema
from cgad.preprocessing.preparer import Preparer

NORMAL = np.random.default_rng(0).integers(200, 260, 60).tolist()


def column(*cells, name="x"):
    return f"{name};other\n" + "".join(f"{cell};{at % 3}\n" for at, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["200 ms", "2.00 s", "1.50 mins", "1 hour"], [200, 2000, 90_000, 3_600_000]),
        (["850 µs", "1.2ms", "1m30s"], [850, 1200, 90e6]),
        (["12ms", "13ms", "2s"], [12, 13, 2000]),
        (["200 ms", "2,50 s"], [200, 2500]),
        (["512 B", "1.50 KiB", "2 MiB", "1.5 kB"], [512, 1536, 2 * 2**20, 1500]),
        (["900 kB/s", "1.20 MB/s", "8.00 Mb/s"], [7200, 9600, 8000]),
        (["950 req/s", "1.2K req/s"], [950, 1200]),
        (["950", "1.20 K", "3.50 Mil"], [950, 1200, 3.5e6]),
        (["900 mW", "1.5 W", "2 MW"], [900, 1500, 2e9]),
        (["-5.0 ms", "-1.2 s", "n/a"], [-5, -1200, np.nan]),
    ],
)
def test_cells_come_in_one_unit(cells, expected, save):
    found = read_table(save(column(*cells)))["x"].to_numpy()
    assert found / found[0] == pytest.approx(np.divide(expected, expected[0]), nan_ok=True)


@pytest.mark.parametrize("cells", [["1A", "2A", "3A"], ["1 open", "2 shut"], ["5 ms", "5 MB"]])
def test_names_and_other_quantities_stay_text(cells, save):
    assert read_table(save(column(*cells)))["x"].tolist() == cells


@pytest.mark.parametrize("states", [["50Hz", "60Hz", "off"], ["100Mb", "1Gb", "10Gb"]])
def test_a_few_settings_that_recur_stay_states(states, save):
    assert read_table(save(column(*states * 20)))["x"].tolist() == states * 20


def test_kelvin_is_no_thousand(save):
    assert read_table(save(column("293.5 K", "294 K")))["x"].tolist() == [293.5, 294]


@pytest.mark.parametrize(
    ("cells", "expected", "told"),
    [
        (["10 T", "11.5 T", "9.5"], [10, 11.5, 9.5], "'x in T'"),
        (["1.2 T", "900 mT"], [1200, 900], "'x from T to mT'"),
        (["1.2 T", "900 kg"], [1200, 900], "'x from T to kg'"),
        (["1.2 T", "1.5 MT"], [1.2, 1.5], "'x in "),
        (["4.2 K", "900 mK"], [4200, 900], "'x from K to mK'"),
        (["900 G", "1.2 T"], [9e11, 1.2e12], "'x from G and T to ones'"),
        (["1.5 Mil", "2 Mil"], [1.5, 2], "'x in Mil'"),
        (["0", *["293.5 K"] * 30], [0, *[293.5] * 30], "If K is kelvin"),
        (["950", "1.2 K"], [950, 1200], "'K' is read as a factor of 1,000"),
    ],
)
def test_a_letter_is_never_a_factor_without_a_word(cells, expected, told, save, caplog):
    with caplog.at_level("INFO", "cgad"):
        assert read_table(save(column(*cells)))["x"].tolist() == expected
    assert told in caplog.text


def test_a_column_that_is_set_to_kelvin_has_no_thousands(save):
    assert read_table(save(column("293.5 K", "294")), units={"x": "K"})["x"].tolist() == [
        293.5,
        294,
    ]


def test_the_user_sets_the_unit(save):
    assert read_table(save(column("200 ms", "2 s")), units={"x": "s"})["x"].tolist() == [0.2, 2]


def trained(*sources, **options):
    config = DataConfig(**options)
    return Preparer.load(Preparer.fit(sources, config)[0].state_dict(), config)


def streamed(text, preparer):
    parser = LineParser(DataConfig(), preparer.signals.names, preparer.schema)
    rows = [parser.parse(line) for line in text.encode().splitlines()]
    return [preparer.raw(row)[0, 0] for row in rows if row is not None]


@pytest.mark.parametrize(
    ("training", "cells", "expected"),
    [
        ("{} ms", ["2.00 s", "1.25 s", "1.50 min", "3 s", "4 s"], [2000, 1250, 90_000, 3000, 4000]),
        ("{} MW", ["900 kW", "5 MW", "7", "1 GW", "2 kV"], [0.9, 5, 7, 1000, np.nan]),
        ("{}", ["950", "1.2 K", "2 Mil", "3", "4"], [950, 1200, 2e6, 3, 4]),
    ],
)
def test_every_way_of_scoring_uses_the_unit_of_training(
    training, cells, expected, save, monkeypatch
):
    preparer = trained(save(column(*map(training.format, NORMAL)), "normal.csv"))
    text, config, schema = column(*cells * 40), DataConfig(), preparer.schema
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 256)
    chunks = [chunk.frame for chunk in read_chunks(save(text), config, schema)]
    assert len(chunks) > 1
    frames = [pd.concat(chunks), pd.read_csv(save(text), sep=";", dtype=str)]
    for found in (*(preparer.raw(frame)[:, 0] for frame in frames), streamed(text, preparer)):
        np.testing.assert_array_equal(found, expected * 40)


@pytest.mark.parametrize(
    ("training", "cell", "value", "warns"),
    [("{}", "10 K", 1e4, True), ("{} K", "10", 0.01, True), ("{} T", "10", 10, False)],
)
def test_a_stream_warns_of_a_doubtful_factor(training, cell, value, warns, save):
    preparer = trained(save(column(*map(training.format, NORMAL))))
    with notes.collect() as said:
        assert streamed(column(cell, cell), preparer) == [value] * 2
    assert len(said) == warns


def test_a_dataframe_warns_of_a_doubtful_factor(save):
    detector = cgad.Detector("pca").fit(save(column(*NORMAL)))
    frame = pd.DataFrame({"x": ["230 K"] * 9, "other": 1})
    assert "'K' is read as a factor" in " ".join(detector.score(frame).notes)


def test_training_files_in_different_units(save):
    small = save(column(*(f"{ms} ms" for ms in range(900, 960))), "small.csv")
    large = save(column(*(f"{ms / 1000:.2f} s" for ms in range(1000, 1060))), "large.csv")
    assert trained(small, large).signals.centre[0] == pytest.approx(980, abs=2)
    assert trained(large, small).signals.centre[0] == pytest.approx(0.98, abs=0.002)
    with pytest.raises(DataError, match="'x' is in 'MB' in one table and in 'ms' in another"):
        trained(small, save(column(*(f"{size} MB" for size in range(60)))))


def test_a_model_of_bare_numbers_is_told_the_unit(save, tmp_path):
    random = np.random.default_rng(0)
    normal = pd.DataFrame({"x.p99": random.normal(200, 5, 100), "other": np.arange(100) % 3})
    cgad.Detector("pca").fit(normal).save(tmp_path / "model")
    path = save(column(*["0.20 s"] * 30, name="x.p99"))
    assert "data.units.x.p99" in " ".join(cgad.Detector.load(tmp_path / "model").score(path).notes)
    told = cgad.Detector.load(tmp_path / "model", {"data.units.x.p99": "ms"})
    assert not told.score(path).alarm.any()


def test_a_stream_keeps_the_first_unit_where_training_had_none(save):
    preparer = trained(save(column(*NORMAL)))
    with notes.collect() as said:
        assert streamed(column("200 ms", "2.00 s", "300.5 ms"), preparer) == [200, 2000, 300.5]
    assert len(said) == 1


@pytest.mark.parametrize(
    ("styles", "cells", "as_it_did", "converted"),
    [
        ([["x", ".", "mw"]], ["5 MW", "6 MW"], [5, 6], [5, 6]),
        ([["x", ".", "mw"]], ["500 kW", "600 kW"], [500, 600], [0.5, 0.6]),
        ([], ["950", "940", "1.2 GW"], [950, 940, np.nan], [950, 940, 1200]),
    ],
)
def test_an_older_model_converts_only_when_told(styles, cells, as_it_did, converted, save):
    schema = Schema.load({"names": ["x"], "states": [], "styles": styles, "order": None})
    path = save(column(*cells))
    with notes.collect() as said:
        np.testing.assert_array_equal(load_table(path, DataConfig(), schema).frame["x"], as_it_did)
    assert ("data.units.x" in " ".join(said)) == (as_it_did != converted)
    assert load_table(path, DataConfig(units={"x": "MW"}), schema).frame["x"].tolist() == converted


def test_units_in_long_format(save):
    rows = ["0,lag,200{}ms", "0,heap,900{}MiB", "1,lag,2{}s", "1,heap,1.5{}GiB"]
    for header, between in (("time,tag,value", " "), ("time,tag,value,unit", ",")):
        text = "\n".join([header, *(row.format(between) for row in rows)])
        assert read_table(save(text)).to_dict("list") == {"lag": [200, 2000], "heap": [900, 1536]}
