"""What a release offered or stored keeps working."""

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.config import presets
from tools.fixtures import FIXTURES, RESTART
from tools.interface import interface, pinned

STORED = sorted(folder.name for folder in (FIXTURES / "models").iterdir())


def test_nothing_public_has_gone():
    assert pinned() - interface() == set()


def test_nothing_became_public_by_accident():
    assert interface() - pinned() == set(), "if it is meant, run `python -m tools.interface`"


def test_every_preset_has_a_stored_model():
    assert set(presets()) <= set(STORED), "run `python -m tools.fixtures`"


@pytest.mark.parametrize("name", STORED)
def test_a_stored_model_and_its_stream_score_as_they_did(name):
    folder, new = FIXTURES / "models" / name, cgad.read_table(FIXTURES / "new.csv")
    expected = pd.read_csv(folder / "expected.csv")
    detector = cgad.Detector.load(folder)
    whole = detector.score(new)
    rest = detector.stream(folder / "stream.state").update(new[RESTART:])
    for result, rows in ((whole, expected), (rest, expected[RESTART:])):
        np.testing.assert_allclose(result.score, rows["score"], rtol=1e-4, atol=1e-4)
        assert result.alarm.tolist() == rows["alarm"].tolist()
    ends = [(event.start, event.end) for event in whole.events if event.end > RESTART]
    assert [(event.start, event.end) for event in rest.events if event.end > RESTART] == ends


@pytest.mark.parametrize("name", ["default", "fast"])
@pytest.mark.parametrize("change", ["nothing", "risk", "data"])
def test_a_stored_model_can_be_calibrated_saved_explained_and_reported(name, change, tmp_path):
    detector, new = cgad.Detector.load(FIXTURES / "models" / name), FIXTURES / "new.csv"
    before, first = detector.threshold, max(detector.score(new).events, key=lambda e: e.peak)
    if change == "risk":
        assert detector.calibrate(risk=0.05).threshold < before
    elif change == "data":
        assert detector.calibrate(FIXTURES / "run" / "normal.csv").threshold != before
    detector.save(tmp_path / "again")
    again = cgad.Detector.load(tmp_path / "again")
    result = again.score(new)
    pd.testing.assert_frame_equal(result.to_frame(), detector.score(new).to_frame())
    assert result.alarm.iloc[first.start : first.end].any()
    why = again.explain(new, first.start, first.end)
    assert why.causes.index[0] == first.causes.index[0]
    assert len(why.findings)
    result.report(tmp_path / "report.html")
    assert "</html>" in (tmp_path / "report.html").read_text("utf-8")
    assert again.summary().startswith(f"Preset {name}")


@pytest.mark.parametrize("name", ["default", "fast"])
def test_a_stored_stream_goes_on_after_a_calibration_with_new_charts(name, caplog):
    folder, new = FIXTURES / "models" / name, cgad.read_table(FIXTURES / "new.csv")
    detector = cgad.Detector.load(folder).calibrate(FIXTURES / "run" / "normal.csv")
    rest = detector.stream(folder / "stream.state").update(new[RESTART:])
    assert "start afresh" in caplog.text
    assert np.isfinite(rest.score).all()
    assert rest.events[0].start < RESTART, "the open event goes on"
