"""The promises that hold for every preset: those in conf/presets, and every plug-in that is there.

So does the manual's GRU, as a network from outside.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.config import all_presets, plugins
from tests.manual import gru_class
from tests.plants import FAULT, faulty, plant

EXAMPLE = "from-the-manual"
PRESETS = [*all_presets(), EXAMPLE]
pytestmark = pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in PRESETS]
)

QUICK = {"training.epochs": 4}
NORMAL = plant(800, seed=0)
NEW = faulty()


@pytest.fixture(autouse=True)
def _example(preset):
    if preset == EXAMPLE:
        plugins.registered[EXAMPLE] = plugins.Plugin(EXAMPLE, gru_class())


def train(preset, normal=NORMAL, **config):
    return cgad.Detector(preset, QUICK | config).fit(normal)


@cache
def trained(preset):
    detector = train(preset)
    return detector, detector.score(NEW)


def assert_same(result, reference, tolerance=1e-5):
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(result.score, reference.score, **close)
    np.testing.assert_allclose(result.signals, reference.signals, **close)
    np.testing.assert_allclose(result.threshold, reference.threshold, **close)
    np.testing.assert_array_equal(result.alarm, reference.alarm)


def test_same_seed_same_model_whatever_the_labels(preset):
    labels = np.random.default_rng(0).integers(0, 2, len(NORMAL))
    again = train(preset, NORMAL.assign(truth=labels), **{"data.label": "truth"})
    detector, result = trained(preset)
    assert again.graph.to_frame().equals(detector.graph.to_frame())
    assert_same(again.score(NEW.assign(truth=1)), result, tolerance=1e-9)


def test_scoring_leaves_no_trace_and_draws_no_random_numbers(preset):
    detector, result = trained(preset)
    detector.score(NEW * 100)
    assert_same(detector.score(NEW), result, tolerance=0)


def test_a_score_does_not_depend_on_later_rows(preset):
    detector, result = trained(preset)
    changed = NEW.copy()
    changed.iloc[100:] *= -3
    early = detector.score(changed).score[:100]
    np.testing.assert_allclose(early, result.score[:100], rtol=1e-5, atol=1e-5)


def test_any_chunks_give_the_scores_of_one_batch_even_over_a_restart(preset, tmp_path):
    detector, _ = trained(preset)
    new = NEW.mask(np.random.default_rng(0).random(NEW.shape) < 0.03)
    whole, stream, parts = detector.score(new), detector.stream(), []
    for rows in np.split(np.arange(len(new)), [1, 2, 3, 10, 11, 149, 151, 160, 161, 250]):
        parts.append(stream.update(new.iloc[rows]))
        stream.save(tmp_path / "state")
        stream = detector.stream(tmp_path / "state")
    scores = pd.concat([part.score for part in parts])
    np.testing.assert_allclose(scores, whole.score, rtol=1e-5, atol=1e-5)
    assert pd.concat([part.alarm for part in parts]).equals(whole.alarm)
    events = {event.start: event for part in parts for event in part.events}.values()
    assert [(e.start, e.end, e.causes.index[0]) for e in events] == [
        (e.start, e.end, e.causes.index[0]) for e in whole.events
    ]


def test_a_loaded_model_scores_as_the_saved_one(preset, tmp_path):
    detector, result = trained(preset)
    detector.save(tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".safetensors"}
    loaded = cgad.Detector.load(tmp_path)
    assert loaded.config == detector.config
    assert_same(loaded.score(NEW), result, tolerance=1e-9)
    pd.testing.assert_series_equal(loaded.explain(NEW).causes, detector.explain(NEW).causes)


def test_column_order_changes_nothing(preset):
    detector, result = trained(preset)
    assert_same(detector.score(NEW[NEW.columns[::-1]]), result, tolerance=1e-9)


def test_units_change_nothing(preset):
    factors = [1e9, 1e-9, 3.6, 1, 0.017]
    result = train(preset, NORMAL * factors).score(NEW * factors)
    assert_same(result, trained(preset)[1], tolerance=2e-3)


def test_a_planted_fault_raises_an_alarm_and_ranks_near_the_top(preset):
    detector, result = trained(preset)
    assert result.alarm[FAULT].any()
    assert result.alarm[: FAULT.start].mean() < 0.05
    assert not result.alarm[result.score.isna()].any()
    why = detector.explain(NEW, FAULT.start, FAULT.stop)
    assert "flow" in why.causes.index[:2]
    assert sorted(why.causes.index) == sorted(why.affected.index) == sorted(NEW.columns)
    assert np.isfinite(detector.explain(NEW[150:155]).causes).all()


def awkward(frame, seed):
    random = np.random.default_rng(seed)
    return frame.assign(
        constant=7.0,
        twin=frame["heat"] * 2,
        switch=(frame["feed"] > 20).astype(int),
        valve=random.choice(["OPEN", "CLOSED", "MOVING"], len(frame)),
        fan=frame["fan"].mask(random.random(len(frame)) < 0.1),
        empty=np.nan,
    )


def test_names_of_states_and_offsets_change_no_alarm(preset):
    if preset not in ("default", "fast"):
        pytest.skip("only `default` and `fast` promise this")

    def with_valve(frame, names):
        state = np.arange(len(frame)) // 23 % 3
        heat = frame["heat"] + np.take([0, 9, 4], state)
        return frame.assign(heat=heat, valve=np.take(names, state))

    def alarms(names, offsets):
        detector = train(preset, with_valve(NORMAL + offsets, names))
        return detector.score(with_valve(NEW + offsets, names)).alarm

    reference = alarms(["CLOSED", "OPEN", "MOVING"], 0)
    assert reference[FAULT].any()
    assert alarms(["zu", "auf", "halb"], 0).equals(reference)
    assert alarms(["CLOSED", "OPEN", "MOVING"], [-20, 1e4, 1.013, 273.15, -1000]).equals(reference)


def test_awkward_signals_give_a_result(preset):
    new = awkward(NEW, 1)
    new.loc[100:, "constant"] = 7.5
    result = train(preset, awkward(NORMAL, 0)).score(new)
    assert np.isfinite(result.threshold)
    assert np.isfinite(result.score[75:]).all()
    assert result.alarm[:100].mean() < 0.1
    assert result.alarm[100], "a constant signal moved"
    assert result.alarm[FAULT].any()


def test_a_single_signal_gives_a_result(preset):
    result = train(preset, NORMAL[["flow"]]).score(NEW[["flow"]])
    assert np.isfinite(result.threshold)
    assert result.alarm[FAULT].any()
    assert result.alarm[: FAULT.start].mean() < 0.1


def test_too_little_data_is_a_clear_error(preset):
    with pytest.raises(cgad.DataError, match="rows"):
        train(preset, NORMAL[:8])
