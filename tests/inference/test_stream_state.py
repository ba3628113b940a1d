"""Which models a stream's saved state suits."""

import pytest

import cgad
from tests.plants import plant


def test_a_state_is_refused_under_other_checks_but_not_another_risk(tmp_path):
    normal, path = plant(600, seed=0), tmp_path / "state"
    few = cgad.Detector("fast", {"scoring.checks": ["spike"]}).fit(normal)
    stream = few.stream()
    stream.update(normal[:50])
    stream.save(path)
    with pytest.raises(cgad.ModelError, match="another model"):
        cgad.Detector("fast").fit(normal).stream(path)
    resumed = few.calibrate(risk=0.01).stream(path).update(normal[50:])
    assert resumed.score.tolist() == pytest.approx(few.score(normal).score[50:].tolist())
