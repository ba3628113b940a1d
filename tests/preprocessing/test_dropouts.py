import numpy as np
import pandas as pd
import pytest

import cgad
from tests.plants import plant


def recording(rows, seed):
    frame = plant(rows, seed).set_axis(pd.date_range("2025-01-06", periods=rows, freq="min"))
    return frame.assign(lab=frame["feed"].where(np.arange(rows) % 15 == 0), fixed=1.0)


@pytest.fixture(scope="module")
def detector():
    return cgad.Detector("fast").fit(recording(800, 0))


def broken():
    new = recording(330, 1)
    new.loc[new.index[20:60], ["flow", "fan"]] = np.nan
    new.loc[new.index[70:120], "heat"] = new["heat"].iloc[70]
    new.iloc[140:160] = np.nan
    new.loc[new.index[190:], "lab"] = np.nan
    return new.drop(new.index[[*range(170, 182), *range(280, 320)]])


def test_normal_rows_and_a_sparse_signal_are_no_news(detector):
    new = recording(500, 1)
    assert not detector.score(new.mask(np.arange(new.size).reshape(new.shape) % 31 == 0)).notes


def test_each_dropout_is_noted_with_its_times(detector):
    said = [note.replace("2025-01-06 ", "") for note in detector.score(broken()).notes]
    assert said == [
        "Sensors that give no value since 00:20:00 may be dead: 'flow', 'fan'.",
        "Sensors gave no value from 00:20:00, and are back at 01:00:00: 'flow', 'fan'.",
        "Sensors that are stuck at one value since 01:10:00 may be dead: 'heat'.",
        "Sensors were stuck at one value from 01:10:00, and move again at 02:00:00: 'heat'.",
        "No signal has a value since 02:20:00.",
        "No signal had a value from 02:20:00; data is back at 02:40:00.",
        "The time jumps by 13 min: no data between 02:49:00 and 03:02:00.",
        "Sensors that give no value since 02:46:00 may be dead: 'lab'.",
        "The time jumps by 41 min: no data between 04:39:00 and 05:20:00. A new run starts there; "
        "data.max_gap sets the limit.",
    ]


@pytest.mark.parametrize("timed", [True, False])
def test_row_by_row_and_over_restarts_a_stream_says_what_the_batch_says(detector, timed, tmp_path):
    new = broken() if timed else broken().reset_index(drop=True)
    stream, said = detector.stream(), {}
    for row in range(len(new)):
        said |= dict.fromkeys(stream.update(new[row : row + 1]).notes)
        if row % 13 == 0:
            stream.save(tmp_path / "state")
            stream = detector.stream(tmp_path / "state")
    assert list(said) == detector.score(new).notes
    assert timed or "since row 20 " in next(iter(said))


def test_a_rounded_export_is_not_stuck_but_one_round_reading_is(kit):
    frame = kit.frame(slow=70 + 0.1 * kit.autoregression(0.999), other=kit.noise())
    detector = cgad.Detector("fast").fit(frame)
    assert not any("stuck" in note for note in detector.score(frame.round(1)).notes)
    assert any("stuck" in note for note in detector.score(frame.assign(slow=70.1)).notes)
