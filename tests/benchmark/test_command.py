import json
import os

import numpy as np
import pytest
import yaml

import cgad
from cgad import discovery
from cgad.benchmark.experiment import Source, load_experiment
from cgad.benchmark.measures import with_companions
from cgad.benchmark.sources import given_graph, load_entity
from cgad.config import conf_folder, load_config
from cgad.datasets.simulators import SIMULATORS, simulate
from cgad.metrics import detection_metrics, rank_of
from tests.plants import plant

SMALL = {"simulator": "yang", "parameters": {"rows": 1200, "signals": 5}}
FAST = {"fast": {"preset": "fast"}}


@pytest.fixture
def benchmark(run_cli, tmp_path):
    """Runs the command, with keywords as an experiment file. Gives code, results and messages."""

    def run(*options, **experiment):
        if experiment:
            (tmp_path / "mine.yaml").write_text(yaml.safe_dump(experiment, sort_keys=False))
            options += ("--experiment", tmp_path / "mine.yaml")
        folders = ("--data", tmp_path / "data", "--out", tmp_path / "out")
        code, out, err = run_cli("benchmark", "--jobs", 1, "--json", *folders, *options)
        return code, json.loads(out or "null"), err

    return run


def add_series(tmp_path, number, train_rows=300, seed=0):
    table = plant(400, seed=seed).assign(Label=(np.arange(400) >= 380).astype(int))
    table.iloc[380:, 0] += 50 * table.iloc[:, 0].std()
    path = tmp_path / f"data/tsb-ad/{number}_tr_{train_rows}_1st_380.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    return path


def test_the_figures_are_those_of_the_public_detector(benchmark):
    source = {**SMALL, "signal": "x1", "early_rows": 20}
    code, results, _ = benchmark(variants=FAST, datasets=[source], seeds=[3])
    run = simulate("yang", 3, **SMALL["parameters"])
    detector = cgad.Detector("fast", {"seed": 3}).fit(run.train)
    result = detector.score(run.test)
    expected = detection_metrics(run.labels, result.score, result.alarm)
    whys = {fault: detector.explain(run.test, fault.start, fault.end) for fault in run.faults}
    expected["top1"] = np.mean([rank_of(w.causes, [f.signal]) == 1 for f, w in whys.items()])
    own = result.signals["x1"]
    expected["signal_f1"] = detection_metrics(run.labels, own, own > result.threshold)["f1"]
    expected["signal_rank_late"] = rank_of(result.signals[run.labels][20:].mean(), ["x1"])
    figures = results["cells"][0]["figures"]
    assert code == 0
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_seeds_are_averaged_in_the_table_and_the_json(benchmark, tmp_path):
    _, results, _ = benchmark(variants=FAST, datasets=[SMALL], seeds=[0, 1], measures=["ap"])
    both = [cell["figures"]["ap"] for cell in results["cells"]]
    entry = f"{np.mean(both):.3f} ± {np.std(both, ddof=1):.3f}"
    assert both[0] != both[1]
    assert f"| yang     | ap      | {entry} |" in (tmp_path / "out/mine.md").read_text("utf-8")
    assert json.loads((tmp_path / "out/mine.json").read_text()) == results


def test_a_cell_is_kept_until_something_that_it_depends_on_changes(benchmark, tmp_path):
    path, base = add_series(tmp_path, 1), ("--preset", "fast", "--measure")
    _, first, said = benchmark(*base, "ap")
    assert "1 cells to run" in said
    _, again, said = benchmark(*base, "auroc")
    assert "0 cells to run" in said
    assert again["cells"] == first["cells"]
    for change in (("--fresh",), ("--seed", 1), ("--set", "threshold.risk=0.01")):
        assert "1 cells to run" in benchmark(*base, "ap", *change)[2]
    assert "1 cells to run" in benchmark(*base, "vus_pr")[2]
    for kept in (tmp_path / "out/cells").iterdir():
        kept.write_text("{ damaged")
    assert "1 cells to run" in benchmark(*base, "ap")[2]
    os.utime(path, (1, 1))
    assert "1 cells to run" in benchmark(*base, "ap")[2]


def test_variants_share_a_discovered_graph_and_lose_nothing_by_it(benchmark, monkeypatch):
    searched, find = [], discovery.find.__dict__["_discover"]
    monkeypatch.setattr(discovery.find, "_discover", lambda *a: searched.append(1) or find(*a))
    loose = {"loose": {"preset": "fast", "config": {"threshold.risk": 0.01}}}
    short = {"short": {"preset": "fast", "config": {"discovery.max_lag": 1}}}
    plain = {"datasets": [SMALL], "config": {"model.terms": [], "model.incidents": 0}}
    shared = benchmark(variants=FAST | loose | short, **plain)[1]["cells"][1]["figures"]
    assert len(searched) == 2
    alone = benchmark("--fresh", variants=loose, **plain)[1]["cells"][0]["figures"]
    assert len(searched) == 3
    assert shared | {"seconds": 0} == alone | {"seconds": 0}
    benchmark(variants=FAST | loose, datasets=[SMALL])  # These look for further parents.
    assert len(searched) == 5


def test_a_failed_entity_costs_no_other_and_leaves_no_partial_mean(benchmark, tmp_path):
    add_series(tmp_path, 1, train_rows=3)
    good = add_series(tmp_path, 2).name.removesuffix(".csv")
    code, results, said = benchmark("--preset", "fast")
    assert (code, ["error" in cell for cell in results["cells"]]) == (1, [True, False])
    assert "fast failed on tsb-ad (1_tr_3" in said
    assert {line["mean"] for line in results["summary"]} == {None}
    assert "failed" in (tmp_path / "out/results.md").read_text("utf-8")
    code, results, said = benchmark("--preset", "fast", "--entity", good)
    assert (code, "0 cells to run" in said) == (0, True)
    assert results["summary"][0]["mean"] > 0.5


def test_graph_choices(benchmark, tmp_path):
    source = Source(simulator="heppel", parameters={"rows": 200})
    entity = load_entity(source, tmp_path, "heppel", 0)
    true, full, wrong, empty = (
        {link[:3] for link in given_graph(source, entity, choice).links}
        for choice in ("true", "full", "wrong", "empty")
    )
    assert (len(full), true | wrong, true & wrong, empty) == (36, full, set(), set())
    assert given_graph(source, entity, None) is None
    variants = {"a": {"preset": "fast", "graph": True}, "b": {"preset": "fast", "graph": "empty"}}
    _, results, _ = benchmark(variants=variants, datasets=[SMALL], measures=["graph_recall"])
    assert [line["mean"] for line in results["summary"]] == [1, 0]


def test_a_flattering_figure_never_stands_alone():
    shown = with_companions(["point_adjusted_f1"])
    assert shown == ["point_adjusted_f1", "point_adjusted_f1_random", "f1", "false_alarm_rate"]


@pytest.mark.parametrize(
    ("options", "experiment", "message"),
    [
        ((), {}, "no data set in"),
        (("--dataset", "smd"), {}, "OmniAnomaly"),
        (("--dataset", "qiu", "--preset", "fsat"), {}, "Unknown preset"),
        (("--dataset", "qiu", "--measure", "f2"), {}, "no measure 'f2'"),
        (("--dataset", "qiu", "--measure", "signal_f1"), {}, "need a signal"),
        (("--dataset", "qiu", "--entity", "x"), {}, "no entity 'x'"),
        (("--dataset", "qiu", "--seed", -1), {}, "at seeds.0"),
        (("--dataset", "qiu", "--set", "training.devices=2"), {}, "one device"),
        (("--experiment", "absent"), {}, "headline"),
        (("--variant", "slow"), {"variants": FAST, "datasets": [SMALL]}, "no variant 'slow'"),
        ((), {"variants": FAST, "datasets": [SMALL], "seed": 1}, "at seed: no such key"),
        ((), {"variants": FAST, "datasets": [SMALL, SMALL]}, "listed twice"),
    ],
)
def test_bad_requests_are_refused_before_any_work(benchmark, options, experiment, message):
    code, _, said = benchmark(*options, **experiment)
    assert (code, message in said) == (2, True), said


@pytest.mark.parametrize("name", sorted(p.stem for p in conf_folder().glob("experiments/*.yaml")))
def test_every_shipped_experiment_is_valid(name):
    experiment = load_experiment(name)
    manual = (conf_folder().parent / "docs/benchmarks.md").read_text("utf-8")
    for variant in experiment.variants.values():
        load_config(variant.preset, experiment.config, variant.config)
    for source in experiment.datasets:
        with_companions(source.measures + experiment.measures)
        assert source.simulator in SIMULATORS or f"`{source.name}`" in manual
