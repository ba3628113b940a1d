import os
import shutil
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from cgad.config.data import DataConfig
from cgad.monitor.config import FileConfig
from cgad.monitor.connections import Refused
from cgad.monitor.sources.file import FileSource
from cgad.monitor.state.block import Block
from cgad.monitor.state.store import Store


def lines(numbers, header=True):
    return "time,a\n" * header + "".join(f"{1_700_000_000 + n},{n}\n" for n in numbers)


@pytest.fixture
def read(tmp_path):
    """Starts a source, reads all that there is, and stops it. Gives the rows and the refusals."""

    def once(data=None, **settings):
        config = FileConfig(kind="file", path=tmp_path / "log.csv", wait="0s", **settings)
        with closing(Store(tmp_path / "store", writes=True)) as store:
            source, found = FileSource(config, DataConfig(**data or {}), store), {}
            for now in [time.time()] * 30 + [time.time() + 100]:
                for entity, block in source.read(now).rows.items():
                    found.setdefault(entity, []).append(block)
            store.commit()
        return {entity: Block.join(blocks) for entity, blocks in found.items()}, source.refused

    return once


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.mark.parametrize("how", ["renamed", "renamed twice", "copied and cut", "written anew"])
def test_no_row_is_lost_or_repeated_over_a_rotation_while_it_is_down(read, tmp_path, how):
    path, old = tmp_path / "log.csv", tmp_path / "log.csv.1"
    path.write_text(lines(range(10)) + "17000000")
    first = read()[0]["default"]
    append(path, "10,10\n" + lines(range(11, 20), header=False))
    os.utime(path, (time.time() - 10,) * 2)
    rest = range(20, 40)
    if how == "copied and cut":
        shutil.copy2(path, old)
    elif how == "renamed":
        path.rename(old)
    elif how == "renamed twice":
        path.rename(tmp_path / "log.csv.2")
        old.write_text(lines(range(20, 30)))
        rest = range(30, 40)
    else:
        rest = range(5, 40)
    path.write_text(lines(rest))
    assert Block.join([first, read()[0]["default"]]).values[:, 0].tolist() == list(range(40))
    assert read()[0] == {}


def test_bad_lines_are_counted_and_stop_nothing(read, tmp_path):
    bad = "x" * 9_000_000 + "\n1,2,3\n" + f"{4_000_000_000},7\n"
    (tmp_path / "log.csv").write_text("Export 7\n" + lines(range(3)) + bad + lines([3], False))
    rows, refused = read()
    assert rows["default"].values[:, 0].tolist() == [0, 1, 2, 3]
    assert +refused == {"oversized": 1, "unreadable": 2, "late": 1}


def test_a_file_without_times_is_refused_with_the_cause(read, tmp_path):
    (tmp_path / "log.csv").write_text("a,b\n1,2\n3,4\n")
    with pytest.raises(Refused, match="data.time"):
        read()


def test_long_lines_of_several_entities_with_text_and_a_limit(read, tmp_path):
    rows = [
        f"2024-03-01 10:0{minute};{pump};{tag};{value}\n"
        for minute in range(3)
        for pump in "abc"
        for tag, value in [("flow", f"{minute},5"), ("mode", "auto")]
    ]
    (tmp_path / "log.csv").write_text("time;pump;tag;value\n" + "".join(rows))
    found, refused = read(entity="pump", max_entities=2)
    assert list(found) == ["a", "b"]
    assert refused["limit"] == 6
    stored = Block.decode(*found["b"].encode())
    assert stored.frame("UTC").to_dict("list") == {"flow": [0.5, 1.5, 2.5], "mode": ["auto"] * 3}


def test_the_hour_that_summer_time_repeats_is_not_taken_for_late(read, tmp_path):
    times = pd.date_range("2023-10-28 23:00", periods=24, freq="10min", tz="UTC")
    local = times.tz_convert("Europe/Berlin").tz_localize(None)
    pd.DataFrame({"a": np.arange(24)}, local.rename("time")).to_csv(tmp_path / "log.csv")
    found = read({"timezone": "Europe/Berlin"})[0]["default"]
    assert found.times.tolist() == times.as_unit("us").asi8.tolist()


def test_text_that_is_no_unicode_stops_nothing(read, tmp_path):
    wide = '{"time": 1700000001, "pump": "\\ud800", "mode": "a\\ud801"}\n'
    long = '{"time": 1700000002, "pump": "a", "tag": "\\udc00", "value": 1}\n'
    (tmp_path / "log.csv").write_text(wide + long)
    assert read(entity="pump")[0]["?"].frame("UTC").to_dict("list") == {"mode": ["a?"]}


def test_an_entity_that_gives_no_row_takes_no_place(read, tmp_path):
    text = '{"time": 1700000001, "pump": "a"}\n{"time": 4000000000, "pump": "b", "x": 1}\n'
    (tmp_path / "log.csv").write_text(text + '{"time": 1700000002, "pump": "c", "x": 1}\n')
    assert list(read(entity="pump", max_entities=1)[0]) == ["c"]
