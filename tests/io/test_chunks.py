"""Chunks and single lines read as the whole file does."""

import json

import numpy as np
import pandas as pd
import pytest

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.errors import DataError
from cgad.io import load_table, read_chunks, read_table
from cgad.io.columns.cells import Style
from cgad.io.formats import delimited
from cgad.io.line_parser import LineParser
from cgad.io.reader import ordered_table
from cgad.io.schema import Schema


@pytest.fixture
def small_blocks(monkeypatch):
    return lambda: monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1500)


def long_table():
    index = pd.date_range("2024-03-01", periods=400, freq="h", name="time")
    values = np.random.default_rng(0).uniform(1, 9, 400).round(3)
    return pd.DataFrame(
        {"a": values, "b": np.arange(400) % 7, "pump": ["x"] * 250 + ["y"] * 150}, index
    )


CASES = {
    "evidence at the very end": lambda f: (
        f.to_csv(sep=";", decimal=",", float_format="%.3f", date_format="%d/%m/%y %H")
        + "25/03/24 00;0,5;Bad;y\n"
    ),
    "newest first": lambda f: f[::-1].to_csv(),
    "every row twice": lambda f: f.iloc[np.repeat(np.arange(400), 2)].to_csv(),
    "a late row": lambda f: f.iloc[[*range(100), *range(101, 200), 100, *range(200, 400)]].to_csv(),
    "interleaved runs": lambda f: f.assign(pump=["x", "y"] * 200).to_csv(),
    "line breaks in cells": lambda f: f.assign(pump="x\ny").to_csv(),
    "no times": lambda f: f.to_csv(index=False),
}


@pytest.mark.parametrize("case", CASES)
def test_chunks_equal_the_whole(case, save, same, small_blocks):
    path, config = save(CASES[case](long_table())), DataConfig(run="pump")
    whole, ordered = load_table(path, config).frame, read_table(path, run="pump")
    small_blocks()
    chunks = list(read_chunks(path, config))
    same(pd.concat([chunk.frame for chunk in chunks]), whole)
    same(pd.concat([ordered_table(chunk, config).frame for chunk in chunks]), ordered)
    assert (len(chunks) > 2) == (case not in ("newest first", "interleaved runs"))


def test_training_decides_what_a_short_file_leaves_open(save):
    schema = Schema(("a", "mode"), ("mode",), {"a": Style(",")}, "mdy")
    frame = load_table(save("time;a;mode\n03/04/24 10:00;1.234;01\n"), DataConfig(), schema).frame
    assert (frame.index[0].month, *frame.iloc[0]) == (3, 1234, "01")
    with notes.collect() as said:
        frame = load_table(save("time;a\n13/04/24 10:00;1.25\n"), DataConfig(), schema).frame
    assert (frame.index[0].month, *frame.iloc[0]) == (4, 1.25)
    assert "in training they were month first" in said[0]


def test_a_model_trained_on_a_transposed_file_takes_both(save):
    values, schema = np.random.default_rng(0).normal(size=(9, 4)), Schema(tuple("0123"))
    for table in (values, values.T):
        path = save(pd.DataFrame(table).to_csv(header=False, index=False))
        np.testing.assert_array_equal(
            load_table(path, DataConfig(transpose=True), schema).frame, values
        )


LINES = {
    "csv": lambda f: f.to_csv().encode(),
    "european": lambda f: f.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode(
        "utf-8-sig"
    ),
    "windows": lambda f: f.to_csv(sep="\t", lineterminator="\r\n", na_rep="Bad").encode("cp1252"),
    "reordered": lambda f: (
        f.iloc[:, ::-1].rename(columns=str.upper).assign(extra=1).to_csv().encode()
    ),
    "header again": lambda f: (f[:9].to_csv() + "\n" + f[9:].iloc[:, ::-1].to_csv()).encode(),
    "no header": lambda f: f.to_csv(header=False).encode(),
    "json": lambda f: (
        f.reset_index().to_json(orient="records", lines=True, date_format="iso").encode()
    ),
}


@pytest.mark.parametrize("form", LINES)
def test_lines_equal_the_file(form, plant, same):
    parser = LineParser(DataConfig(), plant.columns, Schema(states=("valve",)))
    rows = [parser.parse(line) for line in LINES[form](plant).splitlines(keepends=True)]
    same(pd.concat(rows).astype(plant.dtypes), plant)


def test_a_restarted_parser_keeps_header_and_formats():
    first = LineParser(DataConfig(), ["a", "b"])
    assert first.parse(b"when;b;a\n") is None
    first.parse(b"31/03/2024 23:00;0,5;1\n")
    second = LineParser(DataConfig(), ["a", "b"])
    second.state = json.loads(json.dumps(first.state))
    row = second.parse(b"01/04/2024 00:00;1,234;2\n")
    assert (row.index[0], *row.iloc[0]) == (pd.Timestamp("2024-04-01"), 2, 1.234)


@pytest.mark.parametrize(
    "line",
    [b"1", b"1,2,3", b"x,y", b"a is offline", b'{"a": ', b'{"z": 1}', b'{"a":' * 9999],
    ids=range(7),
)
def test_a_bad_line_costs_only_itself(line):
    parser = LineParser(DataConfig(), ["a", "b"])
    parser.parse(b"a,b")
    parser.parse(b"1,2")
    with pytest.raises(DataError):
        parser.parse(line)
    row = parser.parse(b"3,4")
    assert (row.index[0], *row.iloc[0]) == (1, 3, 4)


@pytest.mark.parametrize("named", [None, "utf-16", "utf-16-le"])
def test_lines_of_utf16_whether_or_not_the_settings_name_it(named):
    parser = LineParser(DataConfig(encoding=named), ["°C", "b"])
    lines = "°C,b\r\n1.5,2\r\n".encode("utf-16").split(b"\n")
    (row,) = (row for row in map(parser.parse, lines) if row is not None)
    assert row.iloc[0].to_dict() == {"°C": 1.5, "b": 2.0}
