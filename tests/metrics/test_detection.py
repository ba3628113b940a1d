import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgad.errors import DataError
from cgad.metrics import detection_metrics
from cgad.metrics.detection import segments


def test_figures_of_a_case_worked_on_paper():
    labels = [0, 1, 1, 1, 0, 0, 1, 1]
    alarm = [1, 0, 0, 1, 0, 0, 0, 0]
    found = detection_metrics(labels, [8, 1, 2, 7, 0, 3, 6, 5], alarm)
    assert found == pytest.approx(
        {
            "ap": (1 / 2 + 2 / 3 + 3 / 4 + 4 / 6 + 5 / 7) / 5,
            "auroc": 8 / 15,
            "precision": 1 / 2,
            "recall": 1 / 5,
            "f1": 2 / 7,
            "false_alarm_rate": 1 / 3,
            "events": 2,
            "events_found": 1,
            "delay": 2,
        }
    )


def test_nan_is_the_lowest_score_and_infinity_the_highest():
    labels, quiet = [1, 0, 0, 1], [0] * 4
    odd = detection_metrics(labels, [np.nan, -1e308, 5, np.inf], quiet)
    assert odd == detection_metrics(labels, [0, 1, 2, 3], quiet)


def test_a_constant_score_is_no_better_than_chance():
    found = detection_metrics([1, 0, 0, 0], [np.nan] * 4, [0] * 4)
    assert (found["ap"], found["auroc"], found["f1"]) == (0.25, 0.5, 0)


def test_undefined_figures_are_none():
    found = detection_metrics([0, 0], [1, 2], [0, 0])
    defined = {name: value for name, value in found.items() if value is not None}
    assert defined == {"false_alarm_rate": 0, "events": 0, "events_found": 0}
    assert detection_metrics([1, 1], [1, 2], [1, 0])["false_alarm_rate"] is None
    assert detection_metrics([], [], [])["ap"] is None


def test_unequal_lengths_are_refused():
    with pytest.raises(DataError, match="one of each per row"):
        detection_metrics([0, 1], [1, 2, 3], [0, 1])


def test_no_event_crosses_into_the_next_recording():
    assert segments(np.array([0, 1, 1, 1], dtype=bool), [0, 2]).tolist() == [[1, 2], [2, 4]]


@given(st.lists(st.booleans(), max_size=30))
def test_segments_are_the_longest_stretches_of_the_labels(labels):
    found = segments(np.array(labels, dtype=bool))
    assert [row for a, b in found for row in range(a, b)] == list(np.flatnonzero(labels))
    assert (found[1:, 0] > found[:-1, 1]).all()
