import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.cli import main
from cgad.config import load_config
from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.preprocessing import Preparer
from cgad.training.run_folder import open_run
from tests.plants import plant

CLEAN = plant(900, 0).set_axis(pd.date_range("2025-01-20", periods=900, freq="h", name="time"))
DIRTY = CLEAN + 40 * np.isin(np.arange(900), range(240, 360))[:, None]
HEAD = "start,end,kind\n"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "240,360,fault\n0,24,normal\n",
        HEAD + "2025-01-30,2025-02-03,Maintenance\n0,24,normal\n",
        "Kind;End;Start\nfault;03.02.2025 23:00;30.01.2025 00:00\nnormal;20.01.2025;20.01.2025\n",
    ],
)
def test_faults_are_cut_out_and_normal_rows_are_marked(text, save):
    _, data = Preparer.fit([DIRTY], DataConfig(periods=save(text)))
    _, cut = Preparer.fit([CLEAN[:240], CLEAN[360:]], DataConfig())
    np.testing.assert_array_equal(data.values, cut.values)
    assert data.bounds.tolist() == [0, 240, 780]
    assert np.flatnonzero(data.select(np.arange(780) >= 20).normal).tolist() == [0, 1, 2, 3]
    assert data.origin[240].tolist() == [0, 360] and data.label(240) == "2025-02-04 00:00:00"


def test_the_run_folder_keeps_what_is_known_of_the_rows(save, tmp_path):
    config = load_config("fast", {"data.periods": save(HEAD + "0,24,normal\n")})
    preparer, data = Preparer.fit([CLEAN], config.data)
    run = open_run(tmp_path / "model", config, "", False)
    run.save_data(preparer, data)
    assert list(data.context) == ["clock", "normal", "origin"]
    np.testing.assert_equal(run.data()[1].context, data.context)


def test_no_sentinel_is_sought_in_normal_rows(save):
    frame = CLEAN.assign(feed=CLEAN["feed"].mask(np.arange(900) < 20, 9999))
    assert not Preparer.fit([frame], DataConfig(recognise=True))[1].observed.all()
    config = DataConfig(recognise=True, periods=save(HEAD + "0,24,normal\n"))
    assert Preparer.fit([frame], config)[1].observed.all()


def test_the_commands_take_periods_and_row_numbers_are_not_used_twice(save, tmp_path):
    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main(args=list(map(str, args)))
        assert stop.value.code == 0

    def threshold(folder, *normal):
        detector = cgad.Detector.load(tmp_path / folder)
        return (detector.calibrate(*normal) if normal else detector).threshold

    dirty, rows = save(DIRTY.to_csv(), "dirty.csv"), save(HEAD + "240,360,fault\n")
    run("train", dirty, "--preset", "fast", "--periods", rows, "--out", tmp_path / "a")
    run("calibrate", tmp_path / "a", dirty, "--periods", rows, "--out", tmp_path / "b")
    pieces = [CLEAN[:240], CLEAN[360:]]
    assert threshold("b") == pytest.approx(threshold("a", pieces))
    rows.unlink()
    scores = [
        cgad.Detector.load(tmp_path / "a").calibrate(normal).score(CLEAN).score.mean()
        for normal in (CLEAN, pieces)
    ]
    assert scores[0] != scores[1]


def test_times_of_training_still_hold_when_calibrating(save):
    config = {"data.periods": save(HEAD + "2025-01-30,2025-02-03,fault\n")}
    detector = cgad.Detector("fast", config).fit(DIRTY)
    scores = [detector.calibrate(normal).score(CLEAN).score for normal in (DIRTY, CLEAN)]
    pd.testing.assert_series_equal(*scores)


def test_a_period_without_rows_is_noted(save):
    with notes.collect() as said:
        Preparer.fit([CLEAN], DataConfig(periods=save(HEAD + "2015-01-30,2015-02-03,fault\n")))
    assert "No row lies in these periods: '2015-01-30 to 2015-02-03'" in said[0]


@pytest.mark.parametrize(
    ("text", "tables", "message"),
    [
        ("from,to,kind\n1,2,fault\n", [CLEAN], "need the columns start, end and kind"),
        (HEAD + "1,2,broken\n", [CLEAN], "has the kind 'broken'"),
        (HEAD + "5,2,fault\n", [CLEAN], "ends after it starts"),
        (HEAD + "5,,fault\n", [CLEAN], "neither a row number nor a time"),
        (HEAD + "5,2025-01-30,fault\n", [CLEAN], "Write both one way"),
        (HEAD + "01/02/2025,03/02/2025,fault\n", [CLEAN], "data.dayfirst"),
        (HEAD + "0,900,fault\n", [CLEAN], "none is left"),
        (HEAD + "1,2,fault\n", [CLEAN, CLEAN], "need a single table"),
        (HEAD + "2025-01-30,2025-01-31,fault\n", [CLEAN.to_numpy()], "has no dates"),
        (HEAD + "2025-01-30T00:00Z,2025-01-31T00:00Z,fault\n", [CLEAN], "has no time zone"),
    ],
)
def test_refusals(text, tables, message, save):
    with pytest.raises(cgad.DataError, match=message):
        Preparer.fit(tables, DataConfig(periods=save(text)))
