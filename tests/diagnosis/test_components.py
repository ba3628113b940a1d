"""Causes ranked by groups of signals."""

import numpy as np
import pandas as pd
import pytest

import cgad

NAMES = ["db.1_cpu", "db.1_latency", "web_cpu", "web_latency", "ambient"]
GROUPS = {"db.1": ["db.1_cpu", "db.1_latency"], "web": ["web_cpu", "web_latency"]}


def rows(seed, **shifts):
    data = pd.DataFrame(np.random.default_rng(seed).normal(size=(400, 5)), columns=NAMES)
    data.iloc[300:] += [shifts.get(name, 0) for name in NAMES]
    return data


def trained(components, kind="origin"):
    config = {"diagnosis.kind": kind, "diagnosis.components": components}
    return cgad.Detector("fast", config).fit(rows(0))


@pytest.mark.parametrize("kind", ["origin", "propagation"])
@pytest.mark.parametrize("setting", [GROUPS, "^(.+)_", "^[^_]+(?=_)"])
def test_a_mapping_and_a_pattern_rank_the_same_components(setting, kind, tmp_path):
    trained(setting, kind).save(tmp_path / "model")
    detector = cgad.Detector.load(tmp_path / "model")
    why = detector.explain(rows(1, web_cpu=9), 300)
    assert why.components.index[0] == "web"
    assert set(why.components.index) == {"db.1", "web", "ambient"}
    assert why.components["web"] == pytest.approx(np.linalg.norm(why.causes[GROUPS["web"]]))
    assert detector.explain(rows(1, ambient=9), 300).components.index[0] == "ambient"


def test_two_disturbed_signals_outweigh_one_that_is_slightly_worse():
    data = rows(1, web_cpu=8, web_latency=8, ambient=10)
    assert trained(GROUPS).explain(data, 300).components.index[0] == "web"


def test_there_are_no_components_unless_they_are_set():
    assert trained(None).explain(rows(1, web_cpu=9), 300).components.empty


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("(web", "no regular expression"),
        ("^pump", "finds no component"),
        ({"web": ["web_cpu", "web_disk"]}, "web_disk"),
        ({"web": []}, "one or more signals"),
        ({"web": None}, "one or more signals"),
        (["web_cpu"], "mapping from components to signals"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with pytest.raises(cgad.ConfigError, match=message):
        trained(setting)
