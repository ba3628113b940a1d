"""Data that breaks other tools still shows its fault, in DataFrames and in files."""

import numpy as np
import pandas as pd
import pytest

import cgad


def recording(seed, fault):
    random = np.random.default_rng(seed)
    a, c, noise = random.normal(size=(3, 600))
    frame = pd.DataFrame({"a": a + fault * (np.arange(600) >= 500), "b": a + 0.3 * noise, "c": c})
    return frame.set_axis(pd.date_range("2024-03-01", periods=600, freq="min", name="time"))


def scattered(frame, value, share):
    return frame.mask(np.random.default_rng(5).random(frame.shape) < share, value)


TWISTS = {
    "a single column": lambda f: f[["a"]],
    "an empty column": lambda f: f.assign(d=np.nan),
    "exact proportion": lambda f: f.assign(d=3 * f["c"]),
    "missing cells": lambda f: scattered(f, np.nan, 0.1),
    "huge": lambda f: f * 1e12,
    "on a huge level": lambda f: f + 1e12,
    "tiny": lambda f: f * 1e-9,
    "infinities": lambda f: scattered(f, np.inf, 0.02),
    "historian cells": lambda f: scattered(f.astype(object), "I/O Timeout", 0.05),
}


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("twist", TWISTS)
def test_the_fault_is_found(twist, as_file, tmp_path):
    normal, new = (TWISTS[twist](recording(seed, fault)) for seed, fault in ((0, 0), (1, 10)))
    if as_file:
        normal.to_csv(tmp_path / "normal.csv")
        new.to_csv(tmp_path / "new.csv")
        normal, new = tmp_path / "normal.csv", tmp_path / "new.csv"
    alarm = cgad.Detector("fast").fit(normal).score(new).alarm
    assert alarm.iloc[:500].mean() < 0.05
    assert alarm.iloc[500:].mean() > 0.7


def test_a_new_state_raises_an_alarm_and_is_named():
    modes = np.random.default_rng(2).choice(["AUTO", "HAND"], 600).astype(object)
    detector = cgad.Detector("fast").fit(recording(0, 0).assign(mode=modes))
    modes[500:] = "TRIP"
    result = detector.score(recording(1, 0).assign(mode=modes))
    assert result.alarm.iloc[500:510].any()
    assert result.events[-1].causes.index[0] == "mode"


def test_disordered_rows_get_the_scores_of_ordered_ones():
    detector, new = cgad.Detector("fast").fit(recording(0, 0)), recording(1, 10)
    messy = pd.concat([new, new[:50]]).sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(
        detector.score(messy).score, detector.score(new).score[messy.index]
    )
