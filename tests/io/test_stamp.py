"""A table from ``read_table`` in the hands of a model that read its files otherwise."""

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad import DataError, read_table
from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.io.reader import load_table
from cgad.io.schema import Schema
from tests.io.test_units import NORMAL, column

HOSTS = "time,name,host,value\n" + "".join(
    f"{time},x,{host},{time}\n" for time in range(30) for host in "pq"
)


def released(unit="", states=()):
    """The schema of a model that release 0.1.0 stored."""
    styles = [["x", ".", unit]] if unit else []
    return Schema.load({"names": ["x"], "states": states, "styles": styles, "order": None})


@pytest.mark.parametrize(
    ("model", "text", "cause"),
    [
        (released("s"), column("900 ms", "1.5 s"), "converted 'x' to ms"),
        (released(), column("950", "1.2 K"), "converted 'x' to ones"),
        (released(), "time,tag,value,unit\n0,x,900,ms\n1,x,2,s\n", "converted 'x' to ms"),
        (released("k"), column("293", *["294 K"] * 30), "converted 'x' to K"),
        (released(states=["x"]), column("10ms", "20ms", "30ms"), "states of 'x'"),
        (released(), HOSTS, "named the series of 'x'"),
    ],
)
def test_a_released_model_refuses_what_was_read_otherwise(model, text, cause, save):
    frame, config = read_table(save(text)).iloc[1:], DataConfig(missing="gap")
    with pytest.raises(DataError, match=cause + ".*the file's path"):
        load_table(frame, config, model)
    frame.attrs.clear()
    assert len(load_table(frame, config, model).frame) == len(frame)


@pytest.mark.parametrize(
    ("unit", "cells", "values", "warns"),
    [
        ("mil", ["1.5 Mil", "2 Mil"], [1.5, 2], False),
        ("", ["5 MW", "6 MW"], [5, 6], False),
        ("ms", ["900 ms", "1.5 s"], [900, 1500], False),
        ("ms", ["1.5 s", "2 s"], [1.5, 2], True),
    ],
)
def test_a_released_model_takes_the_rest(unit, cells, values, warns, save):
    frame = read_table(save(column(*cells)))
    with notes.collect() as said:
        assert load_table(frame, DataConfig(), released(unit)).frame["x"].tolist() == values
    assert len(said) == warns


def test_a_model_warns_of_a_table_in_another_unit_even_from_parquet(save, tmp_path):
    detector = cgad.Detector("pca").fit(path := save(column(*(f"{ms} ms" for ms in NORMAL))))
    assert not detector.score(read_table(path)).notes
    read_table(save(column(*(f"{ms / 1000} s" for ms in NORMAL)))).to_parquet(tmp_path / "s")
    said = " ".join(detector.score(pd.read_parquet(tmp_path / "s")).notes)
    assert "gave 'x' in s, and the model has it in ms" in said


@pytest.mark.parametrize("symbol", ["K", "T", "Mil"])
def test_a_model_trained_on_the_table_reads_the_file_alike(symbol, save):
    path = save(column(*(f"{value} {symbol}" for value in NORMAL)))
    detector = cgad.Detector("pca").fit(frame := read_table(path))
    np.testing.assert_array_equal(detector.score(path).score, detector.score(frame).score)
