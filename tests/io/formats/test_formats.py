"""Every way of saving a table reads as the clean one."""

import bz2
import errno
import gzip
import io
import logging
import lzma
import os
import tempfile
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

from cgad.core import notes
from cgad.errors import ConfigError, DataError
from cgad.io import read_table


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def below_header(text, line):
    header, rest = text.split("\n", 1)
    return f"{header}\n{line}\n{rest}"


def grouped(frame, thousands, decimal):
    marks = str.maketrans(",.", thousands + decimal)
    return frame.map(
        lambda cell: f"{cell:,}".translate(marks) if isinstance(cell, float) else cell,
        na_action="ignore",
    )


SPELLINGS = {
    "plain": lambda f: f.to_csv(),
    "semicolons": lambda f: f.to_csv(sep=";"),
    "tabs": lambda f: f.to_csv(sep="\t"),
    "bars": lambda f: f.to_csv(sep="|"),
    "spaces after commas": lambda f: f.to_csv().replace(",", " , "),
    "all quoted": lambda f: f.to_csv(quoting=1),
    "declared separator": lambda f: "sep=~\n" + f.to_csv(sep="~"),
    "decimal commas": lambda f: f.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda f: f.to_csv(decimal=","),
    "thousands commas": lambda f: grouped(f, ",", ".").to_csv(),
    "thousands points": lambda f: grouped(f, ".", ",").to_csv(sep=";"),
    "thousands spaces": lambda f: grouped(f, "\u202f", ",").to_csv(sep=";"),
    "thousands apostrophes": lambda f: grouped(f, "'", ".").to_csv(sep=";"),
    "units in cells": lambda f: f.assign(rpm=f.rpm.map("{:.0f} rpm".format)).to_csv(),
    "bom": lambda f: f.to_csv().encode("utf-8-sig"),
    "utf-16": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "utf-16 with no mark": lambda f: f.to_csv().encode("utf-16-le"),
    "cp1252": lambda f: f.to_csv().encode("cp1252"),
    "a stray byte": lambda f: f.to_csv().encode().replace("é".encode(), b"\xe9"),
    "crlf": lambda f: f.to_csv(lineterminator="\r\n"),
    "cr": lambda f: f.to_csv(lineterminator="\r"),
    "gzip": lambda f: gzip.compress(f.to_csv().encode()),
    "bzip2": lambda f: bz2.compress(f.to_csv().encode()),
    "xz": lambda f: lzma.compress(f.to_csv().encode()),
    "zip": lambda f: zipped(**{"a/x.csv": f.to_csv(), "__MACOSX/._x.csv": "", "README": "hi"}),
    "parquet": lambda f: f.to_parquet(),
    "parquet with a time column": lambda f: (
        f.reset_index().astype({"valve": "category"}).to_parquet()
    ),
    "json lines": lambda f: f.reset_index().to_json(
        orient="records", lines=True, date_format="iso"
    ),
    "title": lambda f: "Pump 4, north hall\n\n" + f.to_csv(),
    "padded details": lambda f: "Export,,,,\nFrom:,2024-03-04,,,\nRows,60,,,\n,,,,\n" + f.to_csv(),
    "comments": lambda f: "# made by the historian\n" + below_header(f.to_csv(), "# shift 1"),
    "groups above": lambda f: "when,pump,pump,pump,line\n" + f.to_csv(),
    "units": lambda f: below_header(f.to_csv(), ",m³/h,°C,1/min,"),
    "dashes for units": lambda f: below_header(f.to_csv(), "-,-,-,-,-"),
    "empty rows": lambda f: f.to_csv().replace("\n2024-03-05 03", "\n\n,,,,\n  \n2024-03-05 03"),
    "totals": lambda f: f.to_csv() + "\nTotal,1,2,3,\nEnd of report\n",
    "two files joined": lambda f: f[:30].to_csv() + "\ufeff" + f[30:].to_csv(),
    "trailing separators": lambda f: f.to_csv().replace("\n", ",\n"),
    "trailing separators on rows": lambda f: f.to_csv().replace("\n", ",\n").replace("e,\n", "e\n"),
    "spaces in names": lambda f: f.add_prefix(" ").add_suffix(" ").to_csv(),
    "stray index": lambda f: f.reset_index().to_csv(),
    "row numbers": lambda f: f.reset_index().to_csv(index_label="Row"),
    "time last": lambda f: f.assign(time=f.index).to_csv(index=False),
    "historian cells": lambda f: f.to_csv(na_rep="I/O Timeout"),
    "unknown words": lambda f: f.to_csv(na_rep="Sensor unplugged"),
    "newest first": lambda f: f[::-1].to_csv(),
    "shuffled": lambda f: f.sample(frac=1, random_state=0).to_csv(),
    "repeated rows": lambda f: pd.concat([f[:40], f[30:]]).to_csv(),
    "long": lambda f: f.reset_index().melt("time", var_name="TagName").to_csv(index=False),
    "long with decimal commas": lambda f: (
        grouped(f, ".", ",").reset_index().melt("time").to_csv(sep=";", index=False)
    ),
    "long with other names": lambda f: (
        f.reset_index()
        .melt("time", var_name="Messstelle", value_name="Zahl")
        .sort_values("time", kind="stable")
        .to_csv(index=False)
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling(spelling, plant, save, same):
    same(read_table(save(SPELLINGS[spelling](plant))), plant)


def test_workbook_with_a_title_and_other_sheets(plant, tmp_path, same):
    path = tmp_path / "plant.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["a pump"]}).to_excel(book, sheet_name="cover", index=False)
        plant.to_excel(book, sheet_name="data", startrow=2, startcol=1)
        book.sheets["data"]["B1"] = "Pump 4"
    with notes.collect() as said:
        same(read_table(path), plant)
    assert "data.sheet" in said[0]
    assert read_table(path, sheet="cover")["about"].tolist() == ["a pump"]
    with pytest.raises(DataError, match="no sheet 'x'.*'cover', 'data'"):
        read_table(path, sheet="x")


@pytest.mark.parametrize("separator", [",", ";", "\t", "   "])
@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("header", ["", "names", "numbers"])
def test_bare_numbers(separator, width, header, save):
    values = np.random.default_rng(1).normal(size=(30, width))
    names = [f"x{at}" if header == "names" else str(at) for at in range(width)]
    lines = [names] * bool(header) + [list(map(repr, row)) for row in values.tolist()]
    frame = read_table(save("\n".join(map(separator.join, lines))))
    assert frame.columns.tolist() == names
    np.testing.assert_array_equal(frame, values)


def test_whitespace_table_whose_stamps_hold_a_blank(save):
    frame = read_table(save("time a b\n2024-01-01 10:00 1.5 2\n2024-01-01 10:01  2.5 3\n"))
    assert frame.index[1] == pd.Timestamp("2024-01-01 10:01")
    assert frame.to_dict("list") == {"a": [1.5, 2.5], "b": [2, 3]}


def test_one_column_with_decimal_commas(save):
    assert read_table(save("level\n1,5\n2,25\n3\n"))["level"].tolist() == [1.5, 2.25, 3]


def test_a_word_in_the_first_row_is_no_header(save):
    assert read_table(save("a,b\nabout 3,1\n2,2\n3,3\n4,4\n"))["b"].tolist() == [1, 2, 3, 4]


def test_a_row_of_gaps_is_kept_among_gappy_rows_with_no_times(save):
    assert len(read_table(save("a,b\n1,\n,\n,2\n3,4\n"))) == 4
    assert len(read_table(save("a,b\n1,2\n,\n3,4\n"))) == 2


def test_npy_and_transposed_files(tmp_path, save):
    values = np.random.default_rng(2).normal(size=(40, 3))
    np.save(tmp_path / "a.npy", values)
    np.testing.assert_array_equal(read_table(tmp_path / "a.npy"), values)
    np.testing.assert_array_equal(read_table(tmp_path / "a.npy", transpose=True), values.T)
    named = pd.DataFrame(values, columns=["a", "b", "c"])
    pd.testing.assert_frame_equal(read_table(save(named.T.to_csv()), transpose=True), named)


def test_repeated_names_and_names_that_differ_in_case(save):
    with notes.collect() as said:
        frame = read_table(save("a,A,a,b\n1,2,3,4\n5,6,7,8\n"))
    assert frame.iloc[0].to_dict() == {"a": 1, "A": 2, "a.1": 3, "b": 4}
    assert "repeated" in said[0]


def test_a_mark_that_could_be_either_is_not_guessed(save):
    path = save("a;b\n1,234;7\n2,500;8\n")
    with pytest.raises(DataError, match="'a'.*'1,234'.*data.decimal"):
        read_table(path)
    assert read_table(path, decimal=",")["a"].tolist() == [1.234, 2.5]
    assert read_table(path, decimal=".")["a"].tolist() == [1234, 2500]
    with pytest.raises(DataError, match="data.decimal"):
        read_table(save("a;b\n1.234;7\n987;8\n"))
    assert read_table(save("a;b\n1.234;7,5\n987;8\n"))["a"].tolist() == [1234, 987]


def test_mixed_units_are_not_stripped(save):
    assert read_table(save("p,q\n900 W,1\n1.2 kW,2\n"))["p"].tolist() == [900, 1200]
    assert read_table(save("p,q\n900 W,1\n1.2 kV,2\n"))["p"].tolist() == ["900 W", "1.2 kV"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n3,4\n5,6,7\n8,9\n", "Line 4 has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n1,5,4,5\n", "cells|header"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n1 2 3\n", "Line 3 has 2 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n4,z\n', "quote on line 3"),
        ("<html><table>", "web page"),
        (bytes(range(256)) * 4, "not a table"),
        (gzip.compress(b"a,b\n1,2\n" * 99)[:-12], "damaged"),
        (b"PAR1\x15 nonsense", "Parquet"),
        (zipped(a="1", b="2"), "data.sheet.*'a', 'b'"),
    ],
    ids=range(11),
)
def test_refusals_name_the_file_and_the_cause(content, message, save):
    with pytest.raises(DataError, match=f"table.csv.*({message})"):
        read_table(save(content))


def test_a_last_line_cut_short_gives_no_false_value(save):
    with notes.collect() as said:
        frame = read_table(save("a,b,c\n10,200,3\n11,201,4\n12,202,5\n13,2"))
    np.testing.assert_array_equal(frame.iloc[-1], [13, np.nan, np.nan])
    assert "Line 5" in said[0]


def test_missing_files_and_unknown_options(tmp_path, save):
    with pytest.raises(DataError, match="nothing.csv.*No such file"):
        read_table(tmp_path / "nothing.csv")
    with pytest.raises(DataError, match="directory"):
        read_table(tmp_path)
    with pytest.raises(ConfigError, match="'sep'.*'separator'"):
        read_table(save("a\n1\n"), sep=",")
    with pytest.raises(DataError, match="no column 'when'.*data.time"):
        read_table(save("a\n1\n"), time="when")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(plant, tmp_path, same):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[plant.to_csv().encode()], daemon=True).start()
    same(read_table(pipe), plant)


def test_a_full_temporary_folder_is_not_blamed_on_the_file(plant, tmp_path, monkeypatch):
    def full(**options):
        raise OSError(errno.ENOSPC, "No space left on device")

    plant.to_csv(packed := tmp_path / "plant.csv.gz")
    monkeypatch.setattr(tempfile, "TemporaryDirectory", full)
    with pytest.raises(DataError, match=r"temporary folder \(No space left on device\).*TMPDIR"):
        read_table(packed)


def test_a_read_says_how_it_went(plant, save, caplog):
    with caplog.at_level(logging.INFO, "cgad"):
        read_table(save(plant.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y %H:%M")))
    for part in ("60 rows", "semicolons", "decimal commas", "time from 'time' (day first)"):
        assert part in caplog.text
