import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, f1_score

import cgad
from cgad.inference.write_results import write_results
from tests.plants import FAULT, faulty, plant, timed

ROOT = Path(__file__).parents[2]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    timed(plant(400, 0)).to_csv("normal.csv")
    truth = np.zeros(300, dtype=int)
    truth[FAULT] = 1
    timed(faulty()).assign(truth=truth).to_csv("new.csv")


def test_score_writes_a_line_per_row_and_the_events(run_cli, files, fast_model):
    code, out, _ = run_cli("score", fast_model, "new.csv", "--out", "s.csv", "--events", "e.csv")
    scores, result = pd.read_csv("s.csv"), cgad.Detector.load(fast_model).score("new.csv")
    assert code == 0
    assert "The likely cause is flow" in out
    assert list(scores.columns) == ["row", "time", "score", "alarm"]
    assert scores["time"][0] == "2024-03-01 00:00:00"
    np.testing.assert_allclose(scores["score"], result.score)
    assert scores["alarm"].tolist() == result.alarm.astype(int).tolist()
    assert pd.read_csv("e.csv").set_index("start").loc[FAULT.start, "cause"] == "flow"


def test_files_are_the_same_in_any_chunks(fast_model, tmp_path):
    detector, new = cgad.Detector.load(fast_model), timed(faulty())[:185]
    for name, size in (("whole", 185), ("parts", 1)):
        stream = detector.stream()
        results = (stream.update(new[at : at + size]) for at in range(0, len(new), size))
        write_results(results, tmp_path / f"{name}-s.csv", tmp_path / f"{name}-e.csv")
    for kind in "se":
        whole, parts = (pd.read_csv(tmp_path / f"{name}-{kind}.csv") for name in ("whole", "parts"))
        assert len(whole) > 0
        pd.testing.assert_frame_equal(whole, parts)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a full device")
@pytest.mark.parametrize("rows", [5, 3000], ids=["on closing", "on writing"])
@pytest.mark.parametrize(
    "outputs",
    ["--out /dev/full", "--out /dev/full --events e.csv", "--out s.csv --events /dev/full"],
)
def test_a_full_device_is_named_in_the_error(run_cli, files, fast_model, outputs, rows):
    timed(plant(rows, 1)).to_csv("rows.csv")
    code, _, err = run_cli("score", fast_model, "rows.csv", *outputs.split())
    assert code == 2
    assert "Cannot write /dev/full: No space left on device." in err
    assert not [*Path().glob(".draft*"), *Path().glob("s.csv")]


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs /dev/fd")
def test_a_closed_pipe_is_an_error_only_if_another_output_is_lost(fast_model, tmp_path):
    result = cgad.Detector.load(fast_model).score(timed(plant(3000, 1)))

    def write(events):
        reader, writer = os.pipe()

        def results():
            os.close(reader)
            yield result

        try:
            write_results(results(), Path(f"/dev/fd/{writer}"), events)
        finally:
            os.close(writer)

    with pytest.raises(BrokenPipeError):
        write(None)
    with pytest.raises(cgad.CgadError, match=r"Cannot write /dev/fd/\d+: Broken pipe"):
        write(tmp_path / "e.csv")
    assert not list(tmp_path.iterdir())


def test_a_name_that_looks_like_a_formula_stays_text(run_cli, tmp_path):
    names = {"flow": "=SUM(A1)"}
    cgad.Detector("fast").fit(plant(400, 0).rename(columns=names)).save(tmp_path / "m")
    faulty().rename(columns=names).to_csv(tmp_path / "new.csv", index=False)
    run_cli("score", tmp_path / "m", tmp_path / "new.csv", "--events", tmp_path / "e.csv")
    assert "'=SUM(A1)" in pd.read_csv(tmp_path / "e.csv")["cause"].tolist()


def test_explain_prints_text_and_json(run_cli, files, fast_model):
    _, out, _ = run_cli("explain", fast_model, "new.csv", "--start", "150", "--end", "190")
    assert out.splitlines()[1].endswith("flow")
    _, out, _ = run_cli("explain", fast_model, "new.csv", "--start", "2024-03-01 02:30", "--json")
    assert next(iter(json.loads(out)["causes"])) == "flow"


def test_evaluate_agrees_with_scikit_learn(run_cli, files, fast_model):
    _, out, _ = run_cli("evaluate", fast_model, "new.csv", "--labels", "truth", "--json")
    metrics, truth = json.loads(out), pd.read_csv("new.csv")["truth"]
    result = cgad.Detector.load(fast_model).score("new.csv")
    assert metrics["ap"] == pytest.approx(average_precision_score(truth, result.score))
    assert metrics["f1"] == pytest.approx(f1_score(truth, result.alarm))
    assert (metrics["events_found"], metrics["delay"]) == (1, 0)


def test_calibrate_writes_a_new_model(run_cli, files, fast_model):
    code, _, _ = run_cli("calibrate", fast_model, "normal.csv", "--risk", "0.05", "--out", "m")
    assert code == 0
    assert cgad.Detector.load("m").threshold < cgad.Detector.load(fast_model).threshold


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train nowhere.csv --out m", "nowhere.csv"),
        ("train normal.csv --out m --preset fats", "Did you mean 'fast'"),
        ("train normal.csv --out m --set risk=1", "Unknown key 'risk'"),
        ("train normal.csv --out m --set seed", "KEY=VALUE"),
        ("train normal.csv --out MODEL", "--overwrite"),
        ("train normal.csv --out MODEL --preset fast --resume", "resum"),
        ("train normal.csv --out new.csv/m", "is a file"),
        ("score . new.csv", "no manifest.json"),
        ("score MODEL new.csv --out new.csv", "already an input"),
        ("score MODEL new.csv --out new.csv/s.csv", "Cannot write"),
        ("score MODEL new.csv --set threshold.risk=0.1", "calibrate"),
        ("score MODEL new.csv --out s.parquet", "CSV"),
        ("discover normal.csv --out new.csv", "--overwrite"),
        ("demo --out .", "would replace"),
        ("explain MODEL new.csv --end 1709340600", "far past"),
        ("evaluate MODEL new.csv", "--labels"),
        ("evaluate MODEL new.csv --labels attack", "attack"),
        ("calibrate MODEL --risk 0.1", "--overwrite"),
        ("calibrate MODEL --risk 2 --out m", "less than 1"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(run_cli, files, fast_model, line, message):
    code, out, err = run_cli(*(fast_model if word == "MODEL" else word for word in line.split()))
    assert (code, out) == (2, "")
    assert message in err.partition("Error: ")[2]


def test_a_failed_run_keeps_the_old_model_and_the_old_scores(run_cli, files):
    assert run_cli("train", "normal.csv", "--out", "m", "--preset", "fast")[0] == 0
    assert run_cli("score", "m", "new.csv", "--out", "s.csv")[0] == 0
    before = Path("s.csv").read_text()
    plant(5, 0)[["feed", "fan"]].to_csv("short.csv", index=False)
    assert run_cli("train", "short.csv", "--out", "m", "--preset", "fast", "--overwrite")[0] == 2
    assert run_cli("score", "m", "short.csv", "--out", "s.csv")[0] == 2
    assert Path("s.csv").read_text() == before
    assert len(cgad.Detector.load("m").signals) == 5


def test_the_demo_finds_every_fault_and_its_cause(run_cli, tmp_path):
    code, out, _ = run_cli("demo", "--out", tmp_path)
    assert code == 0
    assert "Found 5 of 5 faults" in out
    lines = [line.split()[-1] for line in out.splitlines() if line.startswith("  ")]
    pairs = zip(lines[::2], lines[1::2], strict=True)
    assert len({cause for cause, planted in pairs if cause == planted}) == 5
    assert (tmp_path / "report.html").stat().st_size > 1_000_000


def imported_by(*args):
    command = [sys.executable, "-X", "importtime", *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_help_and_the_fast_preset_stay_light(files):
    assert not imported_by("-m", "cgad", "--help") & {"torch", "lightning", "pandas"}
    modules = imported_by(ROOT / "train.py", "normal.csv", "--out", "m", "--preset", "fast")
    modules |= imported_by(ROOT / "evaluate.py", "m", "new.csv", "--labels", "truth")
    assert "pandas" in modules
    assert not modules & {"torch", "lightning"}


def test_scoring_a_network_does_not_import_lightning(files):
    cgad.Detector("cvae", {"training.epochs": 1}).fit("normal.csv").save("m")
    modules = imported_by("-m", "cgad", "score", "m", "new.csv")
    assert "pandas" in modules
    assert "lightning" not in modules


def test_tep_fault_4(shared_data, run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"x{number}" for number in range(1, 53)]
    normal = pd.DataFrame(np.loadtxt(shared_data / "tep/d00.dat").T, columns=names)
    normal.to_csv("normal.csv", index=False)
    assert run_cli("train", "normal.csv", "--out", "m")[0] == 0
    detector = cgad.Detector.load("m")
    new = pd.DataFrame(np.loadtxt(shared_data / "tep/d04_te.dat"), columns=names)
    alarm = detector.score(new).alarm
    assert alarm[160:].mean() >= 0.95
    assert alarm[:160].mean() <= 0.05
    assert "x51" in detector.explain(new, 160).causes.index[:3]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a full device")
def test_a_report_or_printed_text_without_room_is_a_clear_error(run_cli, files, fast_model):
    timed(plant(50, 1)).to_csv("rows.csv")
    code, _, err = run_cli("score", fast_model, "rows.csv", "--report", "/dev/full")
    assert code == 2 and "Cannot write /dev/full: No space left on device." in err
    with Path("/dev/full").open("w") as full:
        line = [sys.executable, "-m", "cgad", "presets"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "Error: Cannot write the output: No space left on device.\n"
