import json
import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import cgad
from benchmarks.sensitivity import catches
from cgad.config import presets
from cgad.core import excerpt
from cgad.core.series import Runs
from cgad.detector import pipeline_of, sensitivity_of
from cgad.inference.sensitivity import FAULTS, Outlook, trials
from cgad.inference.sensitivity.search import smallest_level
from tests.plants import NAMES, plant, timed
from tools.fixtures import FIXTURES
from tools.fixtures import table as fixture_rows


@pytest.fixture(scope="module")
def detector(fast_model):
    return cgad.Detector.load(fast_model)


@given(st.lists(st.integers(-12, 12), min_size=1, max_size=40), st.integers(-20, 20))
def test_the_search_finds_the_order_statistic_of_the_trials(needs, guess):
    hardest = sorted(np.clip(needs, -10, 11), reverse=True)
    found = smallest_level(lambda need, level: level >= need, needs, range(-10, 11), guess)
    assert found == hardest[max((len(needs) + 1) // 10, 1) - 1]


def test_a_plain_limit_has_the_sensitivity_of_its_closed_form():
    """With limits at 3.29 deviations, a spike is caught nine times in ten from 3.29 + 1.28."""
    normal = pd.DataFrame({"x": 100 + 5 * np.random.default_rng(0).normal(size=20_000)})
    row = cgad.Detector("mahalanobis").fit(normal).sensitivity().loc["x"]
    assert row["spike"] == pytest.approx(5 * (norm.isf(0.0005) + norm.isf(0.1)), rel=0.25)
    # One of 100 rows must pass the limit: (1 - p)^100 = 0.1.
    offset = 5 * (norm.isf(0.0005) - norm.isf(1 - 0.1**0.01))
    assert row["offset"] == pytest.approx(offset, rel=0.35)
    assert row["spike_delay"] == 0 < row["offset_delay"] < row["drift_delay"]


def test_the_figures_are_true_on_fresh_rows():
    found = []
    for seed in range(3):
        detector = cgad.Detector("fast").fit(plant(3000, seed))
        table = detector.sensitivity(NAMES[seed::3])[list(FAULTS)]
        assert np.isfinite(table).all(axis=None)
        found += catches(detector, [plant(3000, seed + 10)], table, 10)
    found = pd.DataFrame(found, columns=["signal", "fault", "factor", "caught"])
    shares = found.groupby(["factor", "fault"])["caught"].mean()
    assert len(found) > 250
    assert shares[1.5].min() >= 0.9
    assert shares[0.3].max() <= 0.25


def test_sizes_are_in_the_signal_s_unit():
    normal = plant(1500, 0)
    first, second = (
        cgad.Detector("fast").fit(rows).sensitivity("flow").loc["flow"]
        for rows in (normal, normal.assign(flow=1000 * normal["flow"]))
    )
    for fault in FAULTS:
        assert second[fault] == pytest.approx(1000 * first[fault])


@pytest.mark.parametrize("kind", ["log", "angle", "trend", "counter"])
def test_a_transformed_signal_s_offset_is_true_in_its_own_unit(kind):
    def rows(seed, count, offset=0.0):
        noise = np.random.default_rng(seed).normal(size=count)
        error = offset * (np.arange(count) >= count - 100)
        readings = {
            "log": 200 * np.exp(0.3 * noise) + error,
            "angle": (355 + 10 * noise + error) % 360,
            "trend": np.cumsum(3 + 0.5 * noise) + error,
            "counter": np.cumsum(500 + 20 * noise + error),
        }
        return pd.DataFrame({"x": readings[kind]})

    detector = cgad.Detector("fast", {"data.kinds": {"x": kind}}).fit(rows(0, 4000))
    offset = detector.sensitivity().loc["x", "offset"]

    def caught(seed, factor):
        return detector.score(rows(seed, 500, factor * offset)).alarm.iloc[-100:].any()

    quiet = [seed for seed in range(1, 21) if not caught(seed, 0)]
    assert len(quiet) >= 10
    assert np.mean([caught(seed, 1.5) for seed in quiet]) >= 0.9
    assert np.mean([caught(seed, 0.3) for seed in quiet]) <= 0.3


def test_a_chance_alarm_is_no_catch(fast_model):
    detector = cgad.Detector.load(fast_model).calibrate(risk=0.5)
    row = detector.sensitivity("flow").loc["flow"]
    assert np.isnan(row["offset"])
    assert "in alarm without a fault" in row["note"]


def test_a_saved_model_gives_the_same_figures_and_works_them_out_once(tmp_path, monkeypatch):
    detector = cgad.Detector("fast").fit(plant(800, 0))
    detector.save(tmp_path / "model")
    table = detector.sensitivity(["fan", "feed"])
    loaded = cgad.Detector.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.sensitivity(["feed", "fan"])[::-1], table)
    monkeypatch.delattr(trials, "delay")
    pd.testing.assert_frame_equal(detector.sensitivity(["fan", "feed"]), table)


def test_calibration_refreshes_the_figures():
    normal = plant(1500, 0)
    detector = cgad.Detector("fast").fit(normal)
    before = detector.sensitivity("fan").loc["fan", "spike"]
    noise = np.random.default_rng(0).normal(0, 100, len(normal))
    detector.calibrate(normal.assign(fan=normal["fan"] + noise))
    assert detector.sensitivity("fan").loc["fan", "spike"] > 2 * before


def test_a_folder_of_format_1_needs_calibrating(run_cli):
    folder = FIXTURES / "models" / "fast"
    code, out, said = run_cli("check", folder)
    assert (code, "Preset fast" in out, "cgad calibrate" in said) == (2, True, True)
    detector = cgad.Detector.load(folder).calibrate(fixture_rows(1000, seed=3))
    assert 0 < detector.sensitivity("b").loc["b", "offset"] < 2


@pytest.mark.parametrize("preset", presets())
def test_every_preset_has_a_sensitivity(preset, caplog, monkeypatch):
    monkeypatch.setattr(trials, "TRIALS", 4)
    detector = cgad.Detector.load(FIXTURES / "models" / preset).calibrate(fixture_rows(600, seed=3))
    caplog.clear()
    found = sensitivity_of(detector).table(["b"], ["offset"], np.inf)
    assert found.loc["b", "offset"] > 0
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_signals_without_a_size_and_blind_ones_say_why():
    normal = plant(2000, 0)[NAMES[:2]]
    rare = normal["feed"].where(np.arange(2000) < 1000) ** 2
    mode = np.array(["idle", "run", "wash"])[np.arange(2000) // 7 % 3]
    normal = normal.assign(fixed=3.0, dead=np.nan, rare=rare, mode=mode)
    table = cgad.Detector("fast").fit(normal).sensitivity()
    assert table.index[table["blind"]].drop("mode", errors="ignore").tolist() == ["dead", "rare"]
    assert table.loc["fixed", "offset"] == 0
    assert table.loc["mode", ["drift", "spike", "noise"]].isna().all()
    notes = {"dead": "no value", "rare": "without a value", "mode": "state", "fixed": "constant"}
    for name, note in notes.items():
        assert note in table.loc[name, "note"]


def test_a_signal_that_the_method_drowns_is_blind():
    normal = pd.DataFrame(np.random.default_rng(0).uniform(size=(1500, 150))).add_prefix("x")
    row = cgad.Detector("mahalanobis").fit(normal).sensitivity("x0").loc["x0"]
    assert row["blind"] and row["offset"] > 1
    assert "whole normal range" in row["note"]


def test_a_table_that_is_cut_short_says_so_and_goes_on_later(fast_model, detector):
    study = sensitivity_of(cgad.Detector.load(fast_model))
    table = study.table(seconds=0)
    assert table["offset"].isna().all() and not table["blind"].any()
    assert "5 of 5 signals" in study.cut_short(table)
    table = study.table(["flow"])
    assert study.cut_short(table) is None
    pd.testing.assert_frame_equal(table, detector.sensitivity("flow"))
    with pytest.raises(cgad.DataError, match="no signal 'flux'"):
        detector.sensitivity("flux")


def test_the_false_events_are_about_those_of_fresh_rows():
    stated = seen = 0
    for seed in range(4):
        detector = cgad.Detector("fast", {"threshold.risk": 0.005}).fit(timed(plant(4000, seed)))
        outlook = Outlook.of(pipeline_of(detector))
        assert outlook.false_events_per_day == pytest.approx(
            1.44 * outlook.false_events_per_1000_rows
        )
        assert not outlook.too_little_data
        stated += 10 * outlook.false_events_per_1000_rows
        seen += len(detector.score(timed(plant(10_000, seed + 10))).events)
    assert 0.5 < seen / stated < 2


def test_too_little_data_is_said():
    normal = np.random.default_rng(0).normal(size=(105, 874))
    summary = cgad.Detector("pca", {"data.transpose": False}).fit(normal).summary()
    assert "105 rows for 874 varying signals" in summary
    assert "105 rows for a risk of 0.001" in summary


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=12), st.integers(1, 2000))
def test_the_excerpt_is_bounded_and_keeps_runs_apart(lengths, width):
    rows = sum(lengths)
    data = Runs.from_arrays(np.split(np.arange(rows)[:, None], np.cumsum(lengths)[:-1]))
    held_out = np.arange(rows) >= 3 * rows // 4
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(excerpt, "MOST_CELLS", most := excerpt.MOST_CELLS // width)
        cut = excerpt.Excerpt.cut(data, held_out)
    origin = np.rint(cut.data.values[:, 0] * data.signals.scale + data.signals.centre).astype(int)
    assert len(origin) <= most
    assert cut.held_out.any() and held_out[origin[cut.held_out]].all()
    for run in cut.data.slices():
        assert (np.diff(data.age()[origin[run]]) == 1).all()
    starts, length = trials.places(cut)
    assert len(starts) and all(cut.held_out[at : at + length].all() for at in starts)


def test_the_command_prints_the_summary_and_the_table(run_cli, fast_model, detector):
    offset = detector.sensitivity("flow").loc["flow", "offset"]
    code, out, _ = run_cli("check", fast_model, "--signal", "flow")
    assert code == 0 and detector.summary() in out
    assert float(out.splitlines()[-1].split()[1]) == pytest.approx(offset, rel=0.01)
    record = json.loads(run_cli("check", fast_model, "--json")[1])
    assert (record["complete"], record["horizon"], list(record["signals"])) == (True, 100, NAMES)
    assert record["signals"]["flow"]["offset"] == offset
    assert record["summary"] == detector.summary() and record["false_events_per_day"] > 0


def test_training_prints_the_short_form_and_fit_plants_nothing(run_cli, tmp_path, monkeypatch):
    plant(1000, 0).to_csv(tmp_path / "normal.csv", index=False)
    train = ("train", tmp_path / "normal.csv", "--preset", "fast", "--overwrite", "--out")
    monkeypatch.setattr("cgad.cli.check.SHORT_SHARE", np.inf)
    out = run_cli(*train, tmp_path / "model")[1]
    offset = cgad.Detector.load(tmp_path / "model").sensitivity("flow").loc["flow", "offset"]
    assert f"flow {offset:.3g}," in out and "Cut short" not in out
    monkeypatch.setattr("cgad.cli.check.SHORT_SHARE", 0)
    assert "Cut short" in run_cli(*train, tmp_path / "model")[1]
    monkeypatch.delattr(trials, "lead_in")
    assert cgad.Detector("fast").fit(tmp_path / "normal.csv").summary()
