"""Decimal marks and the order of dates are settled alike, however the table is given."""

import numpy as np
import pandas as pd
import pytest

from cgad import DataError, read_table
from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.io.line_parser import LineParser
from cgad.io.reader import load_table
from cgad.io.table import Table
from cgad.preprocessing.preparer import Preparer

US, EU, CONFIG = "%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M", DataConfig()
WAYS = ["file", "long file", "frame"]


def table(day, dates, a, b="{}"):
    """On the 4th of March the dates fit either order. The first reading of ``a`` is 1234."""
    times = pd.date_range(f"2024-03-{day}", periods=30, freq="10min").strftime(dates)
    numbers = [1234, *np.random.default_rng(0).integers(1001, 1999, 29).tolist()]
    columns = {"a": map(a.format, numbers), "b": (b.format(n % 7) for n in numbers)}
    return pd.DataFrame({"time": times} | {name: list(cells) for name, cells in columns.items()})


@pytest.fixture
def given(save):
    def give(frame, way):
        rows = frame.melt("time") if way == "long file" else frame
        return frame if way == "frame" else save(rows.to_csv(sep=";", index=False))

    return give


def first_row(source, preparer):
    found = Table.of(load_table(source, CONFIG, preparer.schema), CONFIG, preparer.schema, {})
    return found.labels[0], preparer.raw(found.frame)[0, 0]


@pytest.mark.parametrize("trained_on", WAYS)
@pytest.mark.parametrize(
    ("training", "new", "reading"),
    [
        (table(14, US, "{}.5"), table(4, US, "{:,}"), 1234),
        (table(14, EU, "{},5"), table(4, EU, "{:,}"), 1.234),
        (table(14, US, "{}.5"), table(4, US, "{:,}", "{},5"), 1.234),
    ],
)
def test_what_is_open_is_read_as_in_training(trained_on, training, new, reading, given):
    preparer = Preparer.fit([given(training, trained_on)], CONFIG)[0]
    parser = LineParser(CONFIG, preparer.signals.names, preparer.schema)
    line = list(map(parser.parse, given(new, "file").read_bytes().splitlines()[:2]))[1]
    found = [first_row(given(new, way), preparer) for way in WAYS] + [first_row(line, preparer)]
    assert found == [(pd.Timestamp("2024-03-04"), reading)] * 4


@pytest.mark.parametrize("trained_on", WAYS)
@pytest.mark.parametrize(
    ("new", "key"), [(table(4, US, "{}"), "data.dayfirst"), (table(14, US, "{:,}"), "data.decimal")]
)
def test_what_nothing_decides_is_never_guessed_in_silence(trained_on, new, key, given):
    preparer = Preparer.fit([given(table(14, "%Y-%m-%d %H:%M", "{}"), trained_on)], CONFIG)[0]
    for way in WAYS[:2]:
        for read in (read_table, lambda path: first_row(path, preparer)):
            with pytest.raises(DataError, match=key):
                read(given(new, way))
    with notes.collect() as said:
        first_row(new, preparer)
    assert key in " ".join(said)


def test_a_point_that_may_group_thousands(given):
    frame = table(14, US, "{}").assign(a=["1.234", "987"] * 15)
    with pytest.raises(DataError, match="data.decimal"):
        read_table(given(frame, "file"))
    path = given(frame, "long file")
    for decimal, reading in ((None, 1.234), (".", 1.234), (",", 1234)):
        with notes.collect() as said:
            assert read_table(path, decimal=decimal)["a"].tolist()[:2] == [reading, 987]
        assert ("In 'a', the point of '1.234'" in " ".join(said)) == (decimal is None)


@pytest.mark.parametrize("start", [0, 12])
def test_elapsed_time_with_decimal_commas(start, save):
    times = start + np.arange(8) / 4
    text = "time;a\n" + "".join(f"{time:.3f};{time / 2}\n" for time in times).replace(".", ",")
    assert read_table(save(text)).index.tolist() == times.tolist()


def test_days_of_a_spreadsheet_under_the_name_time(save):
    path = save("time,a\n45355.75,1\n45356.5,2\n")
    with notes.collect() as said:
        read_table(path)
    assert "data.time_format=serial" in said[0]
    assert read_table(path, time_format="serial").index[0] == pd.Timestamp("2024-03-04 18:00")
