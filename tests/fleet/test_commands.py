import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cgad
from cgad.config.data import DataConfig
from cgad.fleet.members import find_members, folder_name
from tests.plants import faulty, plant, timed


def summary(folder):
    return pd.read_csv(folder / "summary.csv", dtype={"entity": str}, keep_default_na=False)


@pytest.fixture
def train(run_cli, tmp_path):
    options = ("--out", tmp_path / "fleet", "--preset", "fast", "--jobs", 1)
    return lambda *more: run_cli("fleet", "train", *options, *more)


@pytest.fixture
def score(run_cli, tmp_path):
    options = (tmp_path / "fleet", "--out", tmp_path / "scores", "--jobs", 1)
    return lambda *more: run_cli("fleet", "score", *options, *more)


def test_each_file_gets_the_model_that_it_would_get_alone(pumps, train, score, tmp_path):
    normal, new = pumps
    assert train(*normal)[0] == 0
    code, out, _ = score(*new)
    ranked = summary(tmp_path / "scores")
    assert (code, out.splitlines()[1].split()[0]) == (0, "p3")
    assert ranked.loc[0, ["entity", "cause"]].tolist() == ["p3", "flow"]
    assert ranked["alarm_share"].is_monotonic_decreasing
    alone = cgad.Detector("fast").fit(normal[3]).score(new[3])
    written = pd.read_csv(tmp_path / "scores/p3/scores.csv")
    assert written["score"].tolist() == pytest.approx(alone.score.tolist())
    assert ranked.loc[0, "alarms"] == alone.alarm.sum()


def test_a_changed_periods_file_is_other_data(pumps, train, tmp_path):
    periods = tmp_path / "periods.csv"
    line = (pumps[0][0], "--set", f"data.periods={periods}")
    periods.write_text("start,end,kind\n100,150,fault\n")
    assert [train(*line)[0], train(*line)[0]] == [0, 0]
    assert summary(tmp_path / "fleet")["status"].tolist() == ["kept"]
    periods.write_text("start,end,kind\n100,250,fault\n")
    assert "other data or settings" in train(*line)[2]
    assert train(*line, "--overwrite")[0] == 0
    assert summary(tmp_path / "fleet")["status"].tolist() == ["trained"]


def test_a_failure_costs_no_other_and_a_rerun_does_only_the_rest(pumps, train, score, tmp_path):
    normal, new = (files[:3] for files in pumps)
    whole = normal[1].read_text()
    normal[1].write_text("".join(whole.splitlines(keepends=True)[:8]))
    code, _, said = train(*normal)
    assert (code, "'p1' failed: Too few rows" in said) == (1, True), said
    assert summary(tmp_path / "fleet")["status"].tolist() == ["trained", "failed", "trained"]
    assert score(*new)[0] == 1
    assert summary(tmp_path / "scores").iloc[-1][["entity", "status"]].tolist() == ["p1", "failed"]

    normal[1].write_text(whole)
    assert train(*normal)[0] == 0
    assert summary(tmp_path / "fleet")["status"].tolist() == ["kept", "trained", "kept"]
    timed(faulty()).to_csv(new[2])
    assert score(*new)[0] == 0
    statuses = summary(tmp_path / "scores").set_index("entity")["status"]
    assert statuses.to_dict() == {"p0": "kept", "p1": "scored", "p2": "scored"}


def test_a_model_is_replaced_only_when_asked_and_then_scored_anew(pumps, train, score, tmp_path):
    normal, new = (files[0] for files in pumps)
    train(normal), score(new)
    before = (tmp_path / "fleet/p0/manifest.json").read_bytes()
    code, _, said = train(normal, "--set", "threshold.risk=0.05")
    assert (code, "--overwrite" in said) == (1, True)
    assert (tmp_path / "fleet/p0/manifest.json").read_bytes() == before
    assert train(normal, "--set", "threshold.risk=0.05", "--overwrite")[0] == 0
    assert "1 scored" in score(new)[1]


def test_a_kill_just_after_the_save_does_not_block_the_rerun(pumps, train, monkeypatch):
    def save_and_die(*args, save=cgad.Detector.save, **options):
        save(*args, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(cgad.Detector, "save", save_and_die)
        assert train(pumps[0][0])[0] != 0
    assert "1 trained" in train(pumps[0][0])[1]


def test_an_entity_column_whose_names_stay_text(train, score, tmp_path):
    names = ["007", "7", "NA", "../up", "=1+1"]

    def interleaved(path, tables, day):
        parts = [
            timed(table, day).assign(pump=name) for name, table in zip(names, tables, strict=True)
        ]
        pd.concat(parts).sort_index(kind="stable").to_csv(path, date_format="%d/%m/%Y %H:%M")
        return path

    normal = [plant(600, seed) for seed in range(5)]
    new = [faulty(), *(plant(300, 10 + seed) for seed in range(4))]
    assert train(interleaved(tmp_path / "a.csv", normal, "2024-03-20"), "--entity", "pump")[0] == 0
    assert score(interleaved(tmp_path / "b.csv", new, "2024-04-02"))[0] == 0
    # Only the training file shows that the day comes first.
    assert pd.read_csv(tmp_path / "scores/7/scores.csv")["time"][0].startswith("2024-04-02")
    ranked = summary(tmp_path / "scores")
    assert ranked.loc[0, "entity"] == "007"
    assert set(ranked["entity"]) == {*names[:4], "'=1+1"}
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "b.csv", "fleet", "scores"}
    alone = cgad.Detector("fast").fit(timed(normal[1]))
    assert cgad.Detector.load(tmp_path / "fleet/7").threshold == pytest.approx(alone.threshold)


@given(st.text(), st.text())
@example("Pump", "pump")
@example("a/b", "a_b")
@example("..", "nul")
@example("x" * 300, "x" * 301)
def test_folder_names_are_safe_and_distinct(first, second):
    one, other = folder_name(first), folder_name(second)
    assert (one.casefold() == other.casefold()) == (first == second)
    for name in (one, other):
        assert 0 < len(name) < 80 and name != "nul"
        assert all(letter.isascii() and (letter.isalnum() or letter in "_-+") for letter in name)


def test_bad_input_is_refused(pumps, train, score, run_cli, tmp_path):
    normal, new = pumps

    def refused(result, message):
        assert (result[0], message in result[2]) == (2, True), result

    refused(score(*new), "No fleet at")
    refused(train(normal[0], new[0]), "both be the entity 'p0'")
    refused(train(normal[0], "--entity", "pump"), "no column 'pump'")
    train(normal[0])
    refused(score(new[0], "--set", "threshold.risk=0.1"), "data.*")
    refused(score(new[0], "--out", tmp_path / "fleet"), "another folder")


@pytest.mark.parametrize("ending", [".csv", ".zip", ".csv.gz", ".CSV.GZ", ".csv.bz2", ".csv.xz"])
def test_compression_does_not_rename_an_entity(ending, tmp_path):
    (member,) = find_members([tmp_path / f"pump{ending}"], None, DataConfig())
    assert member.name == "pump"
