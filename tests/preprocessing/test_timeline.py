"""The local wall clock, whichever way the times are written."""

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.core.durations import spell_duration
from cgad.detector import pipeline_of
from cgad.io.line_parser import LineParser
from cgad.io.schema import Schema
from cgad.io.table import Loaded
from cgad.preprocessing import Preparer

# Summer time begins on the 30th.
LOCAL = pd.date_range("2025-03-27", periods=150, freq="h", tz="Europe/Berlin", name="time")
FRAME = pd.DataFrame({"a": np.random.default_rng(0).normal(size=150)}, LOCAL)
WALL = LOCAL.tz_localize(None).as_unit("s").asi8


@pytest.fixture
def forms(tmp_path):
    FRAME.to_csv(tmp_path / "offsets.csv")
    FRAME.set_axis(pd.Index(LOCAL.as_unit("s").asi8, name="time")).to_csv(tmp_path / "epoch.csv")
    FRAME.tz_convert("UTC").to_csv(tmp_path / "utc.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    return {
        "zoned": FRAME,
        "naive": FRAME.tz_localize(None),
        "offsets": tmp_path / "offsets.csv",
        "text": pd.read_csv(tmp_path / "offsets.csv"),
        "utc": tmp_path / "utc.csv",
        "utc frame": cgad.read_table(tmp_path / "offsets.csv"),
        "epoch": tmp_path / "epoch.csv",
    }


@pytest.mark.parametrize("trained", ["zoned", "offsets", "text"])
def test_new_times_are_put_on_the_wall_clock_of_training(kit, forms, trained):
    preparer, data = kit.fit(forms[trained])
    np.testing.assert_array_equal(data.clock, WALL)
    assert preparer.signals.step == 3600
    loaded = Preparer.load(kit.stored(preparer.state_dict()), preparer.timeline.config)
    for name in forms.keys() - {"epoch"}:
        np.testing.assert_array_equal(kit.rows_of(loaded, forms[name]).clock, WALL, name)


def test_a_file_with_offsets_keeps_its_wall_clock_after_a_winter_of_training(kit, forms):
    preparer, _ = kit.fit(forms["text"][:60])
    np.testing.assert_array_equal(kit.rows_of(preparer, forms["offsets"]).clock, WALL)
    parser = LineParser(preparer.timeline.config, ["a"])
    for line in forms["offsets"].read_bytes().splitlines():
        row = parser.parse(line)
    assert kit.rows_of(preparer, Loaded(row, Schema(offsets=parser.offsets))).clock == WALL[-1]


def test_the_key_names_the_zone(kit, forms):
    for name, source in forms.items():
        np.testing.assert_array_equal(
            kit.fit(source, timezone="Europe/Berlin")[1].clock, WALL, name
        )
    with pytest.raises(cgad.ConfigError, match="Europe/Berlin"):
        cgad.Detector("fast", {"data.timezone": "Mars/../x"})


def test_elapsed_times_are_no_clock_and_a_run_without_has_nan(kit):
    elapsed = FRAME.set_axis(pd.Index(np.arange(150) / 4, name="time_s"))
    preparer, data = kit.fit(elapsed)
    assert data.clock is None and preparer.signals.step == 0.25 and data.label(7) == "row 7"
    data = Preparer.fit([FRAME, FRAME.reset_index(drop=True)], preparer.timeline.config)[1]
    some = data.select(np.arange(300) % 150 >= 100)
    np.testing.assert_array_equal(some.clock, [*WALL[100:], *[np.nan] * 50])
    assert [some.label(0), some.label(50)] == ["2025-03-31 05:00:00", "row 100 of table 2"]


def test_the_model_is_handed_the_clock(monkeypatch):
    detector, seen = cgad.Detector("fast").fit(FRAME), []
    model = pipeline_of(detector).model
    apply = model.apply
    monkeypatch.setattr(model, "apply", lambda rows, state: seen.append(rows) or apply(rows, state))
    detector.score(FRAME.tz_convert("Asia/Tokyo"))
    np.testing.assert_array_equal(seen[0].clock, WALL)


def test_durations():
    spelled = [spell_duration(seconds) for seconds in (0, 0.25, 90, 1500, 7200, 604_800)]
    assert spelled == ["0 s", "0.25 s", "90 s", "25 min", "2 h", "7 d"]
