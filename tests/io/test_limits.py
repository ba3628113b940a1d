"""Files past the limits, and damaged files, get a message and never a crash."""

import gzip
import io
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cgad.config.data import DataConfig
from cgad.errors import DataError
from cgad.io import read_table
from cgad.io.columns import cells
from cgad.io.columns.convert import numbers, texts
from cgad.io.formats import unpack
from cgad.io.line_parser import LineParser
from cgad.preprocessing import Preparer


def test_too_many_columns(save):
    with pytest.raises(DataError, match="10,001 columns.*data.transpose"):
        read_table(save((",".join(["1"] * 10_001) + "\n") * 3))


def test_unpacked_size_and_nesting(save, monkeypatch):
    monkeypatch.setattr(unpack, "FREE_BYTES", 2**20)
    with pytest.raises(DataError, match="unpacks to more"):
        read_table(save(gzip.compress(b"0\n" * 2**22)))
    packed = b"a\n1\n"
    for _ in range(4):
        packed = gzip.compress(packed)
    with pytest.raises(DataError, match="3 deep"):
        read_table(save(packed))
    with pytest.raises(DataError, match="nested"):
        read_table(save('{"a":' * 20 + "1" + "}" * 20))


def test_a_stray_cell_far_out_in_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="XFD1048576"):
        read_table(tmp_path / "a.xlsx")


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(DataError, match="array of numbers"):
        read_table(tmp_path / "a.npy")


@given(st.floats(allow_nan=False), st.sampled_from(".,"))
def test_any_float_survives_being_text(value, decimal):
    assert cells.number(cells.text_of(value), cells.Style(decimal)) == value


@settings(max_examples=200)
@given(st.lists(st.text("0123456789.,-+e '", max_size=7), max_size=4), st.sampled_from(".,"))
def test_columns_and_cells_read_alike(column, decimal):
    style = cells.Style(decimal)
    one_by_one = np.array([cells.number(cell, style) for cell in column], float)
    np.testing.assert_array_equal(
        numbers(texts(pd.Series(column, dtype=object)), style)[0], one_by_one
    )


PIECES = [
    *(bytes([byte]) for byte in b',;\t \n\r"#.-0{[\0\xff'),
    b"1e999", b"Bad", b"\n\n", b"99/99/99", b"9999-12-31", b"0001-01-01", b"9" * 30, b"+25:00",
]  # fmt: skip


def samples(plant):
    small, sheet, array = plant[:12], io.BytesIO(), io.BytesIO()
    small.to_excel(sheet)
    np.save(array, small.iloc[:, :3].to_numpy())
    texts = [
        small.to_csv(),
        small.to_csv(sep=";", decimal=",", date_format="%d/%m/%y %I:%M %p"),
        small.to_csv(sep=" ", header=False, index=False),
        small[:2].to_csv(),
        small.reset_index().melt("time").to_csv(index=False),
        small.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    ]
    return [*map(str.encode, texts), small.to_parquet(), sheet.getvalue(), array.getvalue()]


def mutated(content, random):
    for _ in range(random.integers(1, 6)):
        at = int(len(content) * random.random() ** 2)
        cut = random.choice([0, 1, 1, 5, 40, 10**6], p=[0.3, 0.2, 0.2, 0.15, 0.1, 0.05])
        content = content[:at] + PIECES[random.integers(len(PIECES))] + content[at + cut :]
    return content


OPTIONS = [
    {},
    {},
    {},
    {"transpose": True},
    {"resample": "1h"},
    {"header_line": 2},
    {"run": "valve"},
]


def survives(content, path, options, names):
    path.write_bytes(content)
    with suppress(DataError):
        _, data = Preparer.fit([read_table(path, **options)], DataConfig(**options))
        assert np.isfinite(data.values).all()
    parser = LineParser(DataConfig(**options), names)
    for line in content.splitlines()[:20]:
        with suppress(DataError):
            parser.parse(line)


@pytest.mark.filterwarnings("error")
def test_damaged_files(plant, tmp_path):
    random = np.random.default_rng(0)
    for content in samples(plant):
        for options in OPTIONS * 3:
            survives(mutated(content, random), tmp_path / "file", options, plant.columns)
