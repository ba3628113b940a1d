import numpy as np
import pandas as pd
import pytest

from cgad.benchmark.figures import affected_figures, cause_figures, detection_figures, summarise
from cgad.datasets import DATASETS, Entity, Incident, Recording


def recording(labels=None, **known):
    truth = None if labels is None else np.array(labels, dtype=bool)
    return Recording("test", pd.DataFrame(), truth, **known)


def entity(*tests):
    return Entity("one", [], list(tests))


def test_the_rate_is_cut_at_the_reference_and_averaged_over_faults():
    plant = entity(recording([0] * 101, reference=True), recording([0, 1]), recording([1] * 4))
    scores = [np.r_[np.nan, 1:101], [500, 99.5], [99, np.nan, 0, 100]]
    found = detection_figures(plant, scores, [np.zeros(len(score)) for score in scores])
    assert found["rate"] == (1 + 1 / 4) / 2
    assert found["events"] == 2


def test_rows_that_are_not_evaluated_count_for_nothing():
    unit = entity(recording([0, 0, 1], evaluated=np.array([True, False, True])))
    found = detection_figures(unit, [[0, 9, 1]], [[0, 1, 1]])
    assert (found["ap"], found["f1"], found["false_alarm_rate"]) == (1, 1, 0)


def test_skab_pools_its_alarms_and_smd_averages_them():
    small = detection_figures(entity(recording([0, 1])), [[0, 1]], [[1, 1]])
    large = detection_figures(entity(recording([0, 0, 0, 1])), [[1, 1, 1, 0]], [[0, 0, 0, 0]])
    skab, smd = (summarise(DATASETS[name], [small, large]) for name in ("skab", "smd"))
    assert (skab["f1"], skab["false_alarm_rate"]) == (1 / 2, 1 / 4)
    assert (smd["f1"], smd["false_alarm_rate"]) == (1 / 3, 1 / 2)
    assert skab["ap"] == smd["ap"] == (1 + 1 / 4) / 2


def test_every_incident_weighs_the_same_and_an_unlisted_cause_is_missed():
    ranking = pd.Series({"a": 3, "b": 2, "c": 1})

    def evaluate(*causes):
        incidents = tuple(Incident(0, 1, (cause,), ("a", cause)) for cause in causes)
        system, rankings = entity(recording(incidents=incidents)), [ranking] * len(causes)
        return cause_figures(system, rankings) | affected_figures(system, rankings)

    systems = [evaluate("a"), evaluate("b", "c", "absent")]
    summary = summarise(DATASETS["petshop"], systems)
    assert [summary[f"top{k}"] for k in (1, 3, 5)] == pytest.approx([1 / 4, 3 / 4, 3 / 4])
    assert systems[1]["hit"] == pytest.approx(2 / 3)
