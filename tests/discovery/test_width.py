import numpy as np
import pytest

import cgad
from cgad.discovery import correlation
from cgad.preprocessing import Preparer


def test_too_many_signals_are_told_before_they_are_prepared(monkeypatch, caplog):
    monkeypatch.setattr(correlation, "MOST_COLUMNS", 20)
    fit, said = Preparer.fit, []
    monkeypatch.setattr(Preparer, "fit", lambda *given: said.append(caplog.text) or fit(*given))
    wide = np.random.default_rng(0).normal(size=(400, 8))
    with pytest.raises(cgad.ConfigError, match="8 signals at 3 lags"):
        cgad.Detector("fast").fit(wide)
    assert "Lower discovery.max_lag" in said[0]
    caplog.clear()
    cgad.Detector("fast", {"discovery.max_lag": 1}).fit(wide)
    assert "max_lag" not in caplog.text
