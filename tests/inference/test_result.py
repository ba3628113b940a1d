"""A result builds its tables late, and a file is scored in threads. Neither may show."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.detector import pipeline_of
from cgad.inference import scorer
from cgad.inference.score_file import score_file
from cgad.io.formats import delimited

TABLES = ("score", "alarm", "signals", "absorbed")


def plant(rows, seed):
    pump, noise = np.random.default_rng(seed).normal(size=(2, rows))
    index = pd.date_range("2024", periods=rows, freq="min", name="time", unit="us")
    return pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise}, index).round(4)


@pytest.fixture(scope="module")
def detector():
    return cgad.Detector("fast").fit(plant(800, 0))


@pytest.mark.parametrize(
    "copied",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda it: pickle.loads(pickle.dumps(it))],
)
def test_a_result_that_was_never_read_is_copied_whole(detector, copied, tmp_path):
    other, result = copied(detector.score(plant(50, 1))), detector.score(plant(50, 1))
    assert all(getattr(other, name).equals(getattr(result, name)) for name in TABLES)
    assert other.score is other.score and repr(other) == repr(result)
    assert other.report(tmp_path / "page.html").stat().st_size
    with pytest.raises(dataclasses.FrozenInstanceError):
        other.score = None


def test_changing_a_row_or_its_result_later_changes_nothing_else(detector, tmp_path):
    new = plant(120, 1)
    new.iloc[100:105, 1] += 5
    stream, results, whole = detector.stream(), [], detector.score(new)
    for at in range(len(new)):
        results.append(stream.update(row := new[at : at + 1].copy()))
        if at == 100:
            page = results[-1].report(tmp_path / "page.html").read_text()
        row.iloc[:] = 99.0
        if at != 100:
            results[-1].signals.iloc[:] = 99.0
    assert results[100].report(tmp_path / "page.html").read_text() == page
    np.testing.assert_allclose(pd.concat([each.score for each in results]), whole.score)
    last = [event for each in results for event in each.events][-1]
    pd.testing.assert_series_equal(last.affected, whole.events[-1].affected)


def test_a_file_in_many_chunks_and_blocks_scores_as_one_batch(detector, tmp_path, monkeypatch):
    new = plant(3000, 2)
    new.iloc[np.arange(3000) % 400 > 380, 1] += 4
    new = new.iloc[[*range(700), 701, 700, *range(702, 1500), *range(1700, 3000)]]
    new.to_csv(path := tmp_path / "new.csv")
    whole = detector.score(path)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 9000)
    monkeypatch.setattr(scorer, "_block_rows", lambda signals: 17)
    totals = score_file(pipeline_of(detector), path, tmp_path / "out.csv", tmp_path / "events.csv")
    scores, events = (pd.read_csv(tmp_path / name) for name in ("out.csv", "events.csv"))
    np.testing.assert_allclose(scores["score"], whole.score)
    assert pd.to_datetime(scores["time"]).tolist() == new.index.tolist()
    assert totals.events == len(whole.events) > 5
    assert events[["start", "end", "cause"]].to_numpy().tolist() == [
        [event.start, event.end, event.causes.index[0]] for event in whole.events
    ]
