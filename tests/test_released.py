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
