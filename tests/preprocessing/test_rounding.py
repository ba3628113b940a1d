from itertools import pairwise

import numpy as np
import pytest

from cgad.core import notes
from cgad.preprocessing import Preparer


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
