import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cgad
from tests.plants import FAULT, NAMES, faulty, plant, timed


@pytest.fixture
def detector(fast_model):
    return cgad.Detector.load(fast_model)


def test_a_result_is_on_the_index_of_the_input(detector):
    new = timed(faulty())
    result = detector.score(new)
    assert result.score.notna().all()
    assert result.to_frame().index.equals(new.index)
    assert list(result.signals.columns) == NAMES
    event = max(result.events, key=lambda event: event.peak)
    assert (event.start, event.start_time) == (FAULT.start, new.index[FAULT.start])
    assert event.causes.index[0] == "flow"


def test_an_event_is_explained_alike_by_positions_and_by_times(detector):
    new = timed(faulty())
    event = max(detector.score(new).events, key=lambda event: event.peak)
    for span in [(event.start, event.end), (str(event.start_time), event.end_time)]:
        pd.testing.assert_series_equal(detector.explain(new, *span).causes, event.causes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": 200, "end": 100}, "No rows lie between"),
        ({"start": "2030-01-01"}, "from 2024-03-01"),
        ({"start": "04/01/17"}, "neither a row position nor a time"),
        ({"end": "2024-03-01 01:00Z"}, "time zone"),
        ({"target": "flux"}, "no signal 'flux'"),
    ],
)
def test_a_bad_question_is_named(detector, arguments, message):
    with pytest.raises(cgad.DataError, match=message):
        detector.explain(timed(faulty()), **arguments)


def test_a_target_is_explained_by_its_own_ancestors(detector):
    new = faulty()
    new.loc[FAULT, "fan"] += 30 * new["fan"].std()
    assert detector.explain(new, 150, 190, target=" Level").causes.index[0] == "flow"


def test_a_missing_signal_is_named_and_an_extra_one_noted(detector):
    with pytest.raises(cgad.DataError, match="flow"):
        detector.score(faulty().drop(columns="flow"))
    assert any("spare" in note for note in detector.score(faulty().assign(spare=1.0)).notes)


def test_arrays_work_like_frames():
    normal, new = plant(400, seed=0), faulty()
    from_array = cgad.Detector("fast").fit(normal.to_numpy()).score(new.to_numpy())
    np.testing.assert_allclose(from_array.score, cgad.Detector("fast").fit(normal).score(new).score)


def test_a_run_column_starts_each_run_afresh():
    normal = pd.concat([plant(300, seed).assign(unit=seed) for seed in (0, 1)], ignore_index=True)
    detector = cgad.Detector("fast", {"data.run": "unit"}).fit(normal)
    runs = [faulty()[:170].assign(unit=7), plant(100, 3).assign(unit=8)]
    together = detector.score(pd.concat(runs, ignore_index=True))
    apart = np.concatenate([detector.score(run).score for run in runs])
    np.testing.assert_allclose(together.score, apart)
    assert 170 in [event.end for event in together.events]


def test_a_stream_takes_single_rows(detector):
    new, stream = faulty()[:6], detector.stream()
    rows = [row if at % 2 else row.to_dict() for at, row in new.iterrows()]
    scores = pd.concat([stream.update(row).score for row in rows])
    pd.testing.assert_series_equal(scores, detector.score(new).score, check_index_type=False)
    assert stream.update(new[:0]).score.empty


def test_a_known_graph_is_used_as_given():
    known = nx.DiGraph([("feed", "flow"), ("flow", "feed")])
    links = cgad.Detector("fast", graph=known).fit(plant(200, 0)).graph.to_frame()
    assert set(zip(links["source"], links["target"], strict=True)) == set(known.edges)


def test_discover_finds_the_plants_links():
    links = cgad.discover([plant(700, 0), plant(700, 1)], max_lag=2, alpha=0.001).to_frame()
    found = {tuple(link) for link in links[["source", "target", "lag"]].to_numpy()}
    assert {link for link in found if link[0] != link[1]} == {
        ("feed", "flow", 1),
        ("flow", "level", 1),
        ("heat", "fan", 1),
    }


def test_calibrating_changes_the_risk_and_can_be_undone(detector):
    before = detector.threshold
    assert detector.calibrate(risk=0.05).threshold < before
    assert detector.config["threshold"]["risk"] == 0.05
    assert detector.calibrate(risk=0.001).threshold == pytest.approx(before)


def test_calibrating_accepts_a_new_normal(detector):
    def shifted(seed):
        frame = plant(1500, seed)
        return frame.assign(fan=frame["fan"] + 150)

    assert detector.score(shifted(2)).alarm.mean() > 0.5
    assert detector.calibrate(shifted(1)).score(shifted(2)).alarm.mean() < 0.02
    assert detector.score(faulty().assign(fan=shifted(1)["fan"])).alarm[FAULT].mean() > 0.9


def test_cleaning_restores_a_link_that_anomalies_had_bent():
    normal = plant(1500, 0)
    normal.loc[np.random.default_rng(0).random(1500) < 0.03, "flow"] += 60
    config = {"cleaning.share": 0.1, "discovery.max_lag": 1}

    def strength(detector):
        links = detector.graph.to_frame().query("source == 'feed' and target == 'flow'")
        return links["weight"].abs().max()

    assert strength(cgad.Detector("fast", config).fit(normal)) == pytest.approx(
        strength(cgad.Detector("fast", {"discovery.max_lag": 1}).fit(plant(1500, 0))), abs=0.05
    )


def test_an_untrained_detector_says_so():
    with pytest.raises(cgad.ModelError, match="not trained"):
        cgad.Detector().score(faulty())


def test_rows_newest_first_and_repeated_score_as_in_order(detector, tmp_path):
    new = timed(faulty())
    jumbled = pd.concat([new, new[10:12]]).sort_index(ascending=False)
    result, ordered = detector.score(jumbled), detector.score(new)
    assert result.score.index.equals(jumbled.index)
    np.testing.assert_allclose(result.score, ordered.score[jumbled.index])
    assert [event.start_time for event in result.events] == [e.start_time for e in ordered.events]
    assert detector.explain(jumbled, 150, 190).causes.equals(detector.explain(new, 150, 190).causes)
    assert "newest first" in result.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("form", ["lists", "records", "vectors"])
def test_a_list_of_rows_is_one_table(form):
    normal = plant(200, 0)
    rows = {
        "lists": normal.to_numpy().tolist(),
        "records": normal.to_dict("records"),
        "vectors": list(normal.to_numpy()),
    }[form]
    assert len(cgad.Detector("fast").fit(rows).signals) == 5


def test_a_series_is_the_column_of_a_model_of_one_signal():
    detector = cgad.Detector("fast").fit(plant(400, 0)["flow"])
    assert detector.score(faulty()["flow"]).alarm[FAULT].any()


def test_a_time_column_gives_events_and_explanations_their_times(detector):
    new = timed(faulty())
    plain = new.reset_index().astype({"time": str})
    result = detector.score(plain)
    assert result.score.index.equals(plain.index)
    assert new.index[FAULT.start] in [event.start_time for event in result.events]
    whole_day = detector.explain(plain, "2024-03-01 02:30", "2024-03-01")
    assert whole_day.causes.equals(detector.explain(new, FAULT.start).causes)


def test_calibrating_on_a_dead_sensor_is_refused(detector):
    with pytest.raises(cgad.DataError, match="no values of 'fan'"):
        detector.calibrate(plant(300, 2).assign(fan=np.nan))


def test_a_loaded_model_trains_again_on_the_graph_that_it_was_given(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    cgad.Detector("fast", graph=nx.DiGraph([("feed", "fan")])).fit(plant(200, 0)).save("~/m")
    assert len(cgad.Detector.load(tmp_path / "m").fit(plant(200, 1)).graph.links) == 1


def test_a_stream_warns_that_it_resamples_chunk_by_chunk(fast_model):
    stream = cgad.Detector.load(fast_model, {"data.resample": "5min"}).stream()
    first, second = (stream.update(timed(faulty())[at : at + 7]) for at in (0, 7))
    assert ["by itself" in " ".join(result.notes) for result in (first, second)] == [False, True]


@pytest.mark.parametrize("method", ["pcmci_plus", "fges", "granger_lasso"])
def test_a_few_outliers_do_not_change_the_graph(method):
    def strong(normal):
        return {link[:3] for link in cgad.discover(normal, method).links if abs(link.weight) > 0.2}

    clean, contaminated = plant(1500, 0), plant(1500, 0)
    contaminated.iloc[[50, 400, 900, 1300]] = 1e6
    assert strong(contaminated) == strong(clean) >= {("feed", "flow", 1), ("heat", "fan", 1)}


def test_the_summary_counts_predictors_beside_links():
    graph = cgad.Graph(NAMES, [("feed", "flow", 1)], [("flow", "level", 1), ("heat", "fan", 1)])
    detector = cgad.Detector("fast", graph=graph).fit(plant(400, seed=0))
    assert "1 link and 2 predictors, threshold" in detector.summary()
