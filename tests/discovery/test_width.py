import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.discovery import correlation, width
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


@pytest.mark.parametrize("extra", ["independent", "copies", "sums", "constant", "short runs"])
def test_only_what_is_sure_to_fail_is_refused_before_it_is_prepared(extra, monkeypatch):
    monkeypatch.setattr(correlation, "MOST_COLUMNS", 60)
    monkeypatch.setattr(width, "MANY", 10)
    monkeypatch.setattr(Preparer, "fit", lambda *given: 1 / 0)
    values = np.random.default_rng(0).normal(size=(400, 30))
    others = {
        "copies": (3 * values[:, :12] + 1).astype(np.float32),
        "sums": values[:, :12] + values[:, 1:13],
        "constant": 0.1,
    }
    values[:, 18:] = others.get(extra, values[:, 18:])
    seconds = np.arange(400) + np.arange(400) // 3 * 1000 * (extra == "short runs")
    expected = cgad.ConfigError if extra == "independent" else ZeroDivisionError
    with pytest.raises(expected):
        cgad.Detector("fast").fit(pd.DataFrame(values, pd.to_datetime(seconds, unit="s")))
