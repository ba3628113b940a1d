from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.core import notes
from cgad.core.series import Rows
from cgad.preprocessing import Preparer
from cgad.preprocessing.rounding import unrounded


def plant(kit):
    return kit.frame(level=3 + kit.noise(), head=70.126 + 0.002 * kit.noise(), fixed=12.3456)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_coarser_export_has_its_step_and_one_note(drawn, dtype):
    frame = plant(drawn)
    preparer, _ = drawn.fit(frame)
    with notes.collect() as said:
        rows = drawn.rows_of(preparer, frame.round(2).astype(dtype))
    np.testing.assert_allclose(rows.rounding[-1] * preparer.signals.scale, [0.01, 0.01, 0])
    assert not rows.values[:, 2].any(), "the constant has not moved"
    assert len(said) == 1 and "'level' to 0.01" in said[0]


def test_data_like_that_of_training_has_none(drawn):
    frame = plant(drawn)
    assert drawn.rows_of(drawn.fit(frame)[0], frame).rounding is None
    rounded = frame.round(2)
    rows = drawn.rows_of(drawn.fit(rounded)[0], rounded)
    assert rows.rounding is None or not rows.rounding[10:, 0].any()


def test_a_sensor_stuck_from_the_first_row_and_a_constant_that_moves_are_not_excused(kit):
    frame = kit.frame(level=0.6 + 0.1 * kit.noise(), fixed=12.3456)
    preparer, _ = kit.fit(frame)
    rows = kit.rows_of(preparer, frame.assign(level=1.0, fixed=12.36))
    assert rows.rounding is None and rows.values[:, 1].all()


def test_one_fine_reading_ends_it_in_any_chunks(drawn):
    frame = plant(drawn)
    preparer, _ = drawn.fit(frame)
    new = frame[:200].round(1)
    new.iloc[120] = frame.iloc[120]
    new.iloc[60] = np.nan
    whole, state = drawn.rows_of(preparer, new).rounding, {}
    assert whole[119, 0] and not whole[120:].any()
    for start, end in pairwise([0, 1, 2, 50, 60, 61, 110, 190, 200]):
        part, state = drawn.rows_of(preparer, new[start:end], state).rounding, drawn.stored(state)
        np.testing.assert_array_equal(whole[start:end], 0 if part is None else part)


def test_a_model_from_before_the_guard_has_none(kit):
    frame = plant(kit)
    preparer, _ = kit.fit(frame)
    stored = {key: value for key, value in preparer.state_dict().items() if key != "decimals"}
    rows = kit.rows_of(Preparer.load(stored, preparer.timeline.config), frame.round(2))
    assert rows.rounding is None and rows.values[:, 2].all()


@pytest.mark.parametrize("seed", range(5))
def test_unrounding_recovers_a_reading_from_its_twin_and_moves_none_beyond_half_a_step(seed):
    random = np.random.default_rng(seed)
    truth, step = random.normal(size=(200, 1)) * [1.0, 1.0], random.uniform(0.1, 1)
    values, steps = truth.copy(), np.tile([0.0, step], (200, 1))
    values[:, 1] = np.round(truth[:, 1] / step) * step
    values[100:, 1] += 5
    seen = np.ones(values.shape, dtype=bool)
    seen[:10, 0], values[:10, 0] = False, 9.0
    found = unrounded(Rows(values, seen, None, steps), np.zeros(2), np.ones((2, 2)))
    np.testing.assert_allclose(found[10:100], truth[10:100], atol=1e-3)
    np.testing.assert_allclose(found[100:], values[100:] - [0, step / 2])
    np.testing.assert_allclose(found[:10], values[:10], 0.15, 1e-5, err_msg="a gap tells nothing")


def test_a_coarser_export_is_no_alarm_to_a_model_without_mechanisms_but_a_fault_is():
    flow, noise = np.random.default_rng(0).normal(size=(2, 2000))
    frame = pd.DataFrame({"flow": 40 + 3 * flow, "head": 2.98 + 0.01 * flow + 1e-5 * noise})
    detector = cgad.Detector("mahalanobis").fit(frame[:1500])
    new = frame[1500:].round(2).reset_index(drop=True)
    new.loc[400:, "head"] += 0.02
    alarm = detector.score(new).alarm
    assert alarm[:400].mean() < 0.01
    assert alarm[400:].all()
