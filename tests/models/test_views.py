"""`te-gcn` and `cvae`: networks that predict each signal with and without its own past."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch

import cgad
from cgad.config import load_config
from cgad.config.load import PAPERS
from cgad.config.neural import ForecasterConfig
from cgad.core.series import Runs
from cgad.detector import pipeline_of
from cgad.graph import Graph, Link
from cgad.models.base import Job
from cgad.models.forecaster.two_heads import TwoHeadForecaster
from cgad.models.network import seeded
from cgad.models.registry import create_model
from cgad.storage.legacy.settings import as_in_format_1

both = pytest.mark.parametrize("preset", PAPERS)
NAMES = ["still", "drive", "bent", "straight"]
GRAPH = Graph(NAMES, [Link("drive", "bent", 1), Link("drive", "straight", 1)])
SMALL = {
    "te-gcn": {"model": {"window": 3, "blocks": 1, "channels": 16}},
    "cvae": {"model": {"components": 4}},
}
QUICK = {"training": {"epochs": 25, "patience": 25, "batch_size": 64, "learning_rate": 0.02}}
NOISE = 0.1


def system(rows, seed):
    """A slow drive, which one signal follows through a square and another in a straight line."""
    random = np.random.default_rng(seed)
    drive = np.sin(np.cumsum(random.normal(0.05, 0.15, rows))) * 2
    before, noise = np.r_[drive[0], drive[:-1]], NOISE * random.normal(size=(3, rows))
    columns = 5.0, drive, before**2 + before + noise[0], -before + noise[1]
    return pd.DataFrame(dict(zip(NAMES, columns, strict=True)))


@cache
def trained(preset, linked=True):
    graph = GRAPH if linked else Graph(NAMES)
    return cgad.Detector(preset, [QUICK, SMALL[preset]], graph).fit(system(1200, 0))


def residuals(detector, new):
    """[rows, views, signals] in the signals' units."""
    pipeline = pipeline_of(detector)
    data = pipeline.prepare([new])
    return pipeline.model.over_runs(data).values * data.signals.scale


@both
def test_the_network_learns_the_curve_and_leaves_the_line_to_least_squares(preset):
    new = system(400, 1)
    found = residuals(trained(preset), new)[5:, 1].std(axis=0)
    best_line = np.polyval(np.polyfit(new.drive[:-1], new.bent[1:], 1), new.drive[:-1])
    assert (new.bent[1:] - best_line).std() > 10 * NOISE
    assert found[2] < 2.5 * NOISE
    assert found[3] == pytest.approx(NOISE, rel=0.15)
    assert "beat least squares on held-out rows for 'bent'." in trained(preset).summary()


@both
def test_a_lasting_offset_within_the_range_stays_in_alarm_through_the_graph_alone(preset):
    new = system(400, 1)
    new.loc[200:, "bent"] += 0.8
    result = trained(preset).score(new)
    assert result.alarm[:200].mean() < 0.02
    assert result.alarm[240:].mean() > 0.95
    assert trained(preset, linked=False).score(new).alarm[240:].mean() < 0.2


@both
def test_a_dead_parent_raises_no_alarm_in_its_children_and_does_not_blind_them(preset):
    new = system(400, 1)
    new.loc[100:, "drive"] = np.nan
    new.loc[300:, "bent"] += 20
    alarm = trained(preset).score(new).alarm
    assert alarm[:300].mean() < 0.02
    assert alarm[300] and alarm[300:].mean() > 0.95


@both
def test_trained_networks_score_alike_in_any_chunks_and_once_stored(preset, tmp_path):
    new = system(60, 2)
    new.loc[20:22, "drive"] = np.nan
    trained(preset).save(tmp_path / "model")
    stream = cgad.Detector.load(tmp_path / "model").stream()
    pieces = [stream.update(new[at : at + 7]).score for at in range(0, len(new), 7)]
    np.testing.assert_allclose(np.concatenate(pieces), trained(preset).score(new).score, 1e-7)


@both
def test_an_incident_among_the_training_rows_does_not_hide_a_smaller_fault(preset):
    normal, new = system(1200, 0), system(400, 1)
    normal.loc[500:529, "straight"] += 15 * NOISE
    new.loc[200:, "straight"] += 2 * NOISE
    settings = [SMALL[preset], {"training.epochs": 1}]
    kept = cgad.Detector(preset, [*settings, {"model.incidents": 0}], GRAPH).fit(normal)
    assert kept.score(new).alarm[240:].mean() < 0.2
    detector = cgad.Detector(preset, settings, GRAPH).fit(normal)
    assert "seen in straight" in detector.summary()
    for _ in range(2):
        alarm = detector.score(new).alarm
        assert alarm[:200].mean() < 0.02
        assert alarm[240:].mean() > 0.8
        detector = detector.calibrate(normal)


@both
def test_the_published_form_refuses_incidents(preset):
    with pytest.raises(cgad.ConfigError, match="incidents needs"):
        load_config(PAPERS[preset], {"model.incidents": 0.05})


@both
def test_an_untrained_network_is_least_squares(preset):
    data, config = Runs.from_arrays([system(300, 0).to_numpy()], NAMES), load_config(preset)
    model = create_model(config.model, data.signals, GRAPH)
    model.fit(Job(data, np.arange(300) >= 225, config, lambda *_: None))
    values, predicted = data.values, model.predict(data.values, data.observed, {})
    drive = [values[2:-1, 1]] + [values[3:, 1]] * (preset == "te-gcn")
    design = np.column_stack([np.ones(297), *drive])
    truth = design @ np.linalg.lstsq(design, values[3:, 3])[0]
    np.testing.assert_allclose(predicted[3:, 1, 3], truth, atol=0.03)
    assert (model.shrink == 1).all()


@both
def test_an_angle_that_wraps_round_raises_no_alarm(preset):
    def with_vane(frame, seed):
        steps = np.random.default_rng(seed).normal(2, 3, len(frame))
        return frame.assign(vane=np.cumsum(steps) % 360)

    settings = {"data.kinds.vane": "angle", "training.epochs": 2}
    graph = Graph([*NAMES, "vane"], GRAPH.links)
    detector = cgad.Detector(preset, [QUICK, SMALL[preset], settings], graph)
    result = detector.fit(with_vane(system(600, 0), 0)).score(with_vane(system(400, 1), 1))
    assert np.asarray(result.signals)[:, -1].max() < result.threshold


def test_no_head_reads_the_value_that_it_predicts_even_in_a_cycle():
    strengths = np.array([[0, 1, 0], [1, 0, 0.5], [0, 0, 0.0]])
    with seeded(0):
        network = TwoHeadForecaster(ForecasterConfig(window=4), np.arange(3), strengths, 2)
        for weight in network.parameters():
            weight.data += 0.1 * torch.randn_like(weight)
        slopes = torch.autograd.functional.jacobian(network, torch.randn(1, 5, 3))[0, 0, :, :, 0]
    reads = (slopes != 0).numpy()  # [heads, targets, rows, sources]
    assert (reads[1].any(axis=1) == (strengths.T > 0)).all()
    assert (reads[0, :, -1] == (strengths.T > 0)).all()
    assert reads[0, :, :-1].any(axis=1).diagonal().all()


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("te-gcn", {"model.parents_head": False}),
        ("te-gcn", {"scoring.normalise": False}),
        ("te-gcn", {"model.kind": "ggm"}),
        ("cvae", {"model.score": "likelihood"}),
        ("cvae", {"model.score": "tail", "threshold.kind": "paper"}),
        ("cvae", {"model.roots": "vae"}),
        ("cvae", {"model.mechanism": "ckde"}),
        ("cvae", {"scoring.smooth": 8}),
    ],
)
def test_a_key_of_the_published_method_gives_the_published_method(preset, keys):
    assert load_config(preset, keys) == load_config(PAPERS[preset], keys)


def test_the_change_of_preset_is_told_once(caplog):
    with caplog.at_level("INFO", "cgad"):
        settings = {"model.score": "tail", "training.epochs": 1}
        cgad.Detector("cvae", settings, GRAPH).fit(system(100, 0))
    assert caplog.text.count("as published: cvae-paper") == 1


def test_other_keys_and_mistakes_do_not():
    assert load_config("cvae", {"scoring.kind": "mad"}).model.score == "residual"
    assert load_config("te-gcn", {"model.gcn": False}).scoring.kind == "multiscale"
    with pytest.raises(cgad.ConfigError, match=r"scoring\.caution"):
        load_config("te-gcn", {"scoring.cation": 1})
    with pytest.raises(cgad.ConfigError, match="Choose another score"):
        load_config("cvae", {"model.score": "residual", "model.roots": "vae"})


@both
def test_the_command_of_a_released_run_still_means_its_settings(preset):
    own = {"training.epochs": 7}
    stored = load_config(PAPERS[preset], own)
    assert as_in_format_1(load_config(preset, own), stored) == stored
    assert as_in_format_1(load_config(preset, own, {"training.patience": 2}), stored) != stored
