"""``cgad benchmark --publish``, on runs whose figures are made up so that the tables are known."""

import json

import pytest

from cgad.benchmark.experiment import load_experiment
from cgad.benchmark.kept import FOLDER, read_kept
from cgad.config import load_config

ALARMS = load_experiment("alarms")
PAGE = "Before.\n\n<!-- results: alarms -->\nold\n<!-- /results -->\n\nAfter.\n"


def finished(figures):
    """A run in which each variant has one AP, F1, FAR and recall on every set; more AP on TEP."""
    summary, cells, configurations = [], [], {}
    for name, values in figures.items():
        variant = ALARMS.variants[name]
        configurations[name] = load_config(variant.preset, variant.config).model_dump(mode="json")
        for source in ALARMS.datasets:
            names = {"dataset": source.title, "variant": name}
            cells.append({**names, "entity": "one", "seed": 0})
            for measure, value in zip(ALARMS.measures, values, strict=True):
                if (source.title, name, measure) == ("tep", "Mahalanobis", "ap_or_rate"):
                    value = 0.9
                defined = source.title != "office" or measure == "false_alarm_rate"
                summary.append({**names, "measure": measure, "mean": value if defined else None})
    parts = {"summary": summary, "cells": cells, "configurations": configurations}
    return {"version": "1.0", "experiment": ALARMS.model_dump(mode="json"), **parts}


@pytest.fixture
def publish(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FOLDER.mkdir(parents=True)
    (tmp_path / "README.md").write_text(PAGE)

    def run(results, *options):
        (tmp_path / "alarms.json").write_text(json.dumps(results))
        return run_cli("benchmark", "--publish", "alarms.json", *options)

    return run


FIRST = {
    "default": (0.1, 0.1, 0.1, 0.1),
    "largest z": (0.5, 0.2, 0.01, 0.5),
    "Mahalanobis": (0.2, 0.4, 0.3, 0.6),
}


def test_a_run_replaces_its_own_variants_and_each_cell_has_its_best_rival(publish, tmp_path):
    assert publish(finished(FIRST))[0] == 0
    code, out, _ = publish(finished({"default": (0.7, 0.6, 0.02, 0.8)}))
    page = (tmp_path / "README.md").read_text("utf-8")
    assert (code, "README.md" in out) == (0, True)
    assert page.startswith("Before.") and page.endswith("After.\n") and "old" not in page
    assert "| `tep` | 0.700 | 0.60 / 2.0% | 0.80 | **0.900** | 0.40 / 30.0% |" in page
    assert "| `smd` | 0.700 | 0.60 / 2.0% | 0.80 | 0.500 | 0.40 / 30.0% |" in page
    assert "| `office` | – | – / 2.0% | – | – | – / 1.0% |" in page
    mean_ap, mean_far = (0.9 + 13 * 0.5) / 14, (14 * 0.3 + 0.01) / 15
    assert f"| 0.80 | {mean_ap:.3f} | 0.40 / {mean_far:.1%} |" in page
    assert list(read_kept(tmp_path, "alarms").index.unique("variant")) == list(FIRST)


SPOILT = {
    "cells failed": lambda run: run["cells"][0].update(error="no memory"),
    "other data sets": lambda run: run["experiment"]["datasets"].pop(),
    "entities": lambda run: run["experiment"]["datasets"][3].update(entities=["valve1-0"]),
    "threshold.risk": lambda run: run["configurations"]["default"]["threshold"].update(risk=0.1),
    "is not the NAME.json": lambda run: run.pop("summary"),
}


@pytest.mark.parametrize("reason", SPOILT)
def test_only_a_whole_run_with_the_experiments_own_settings_is_kept(publish, tmp_path, reason):
    run = finished(FIRST)
    SPOILT[reason](run)
    code, _, message = publish(run)
    assert code == 2 and reason in " ".join(message.split())
    assert (tmp_path / "README.md").read_text() == PAGE and not list(FOLDER.iterdir())


def test_it_says_when_a_table_lacks_its_results(publish):
    code, _, message = publish(finished({"default": FIRST["default"]}))
    assert code == 2 and "simple rule" in " ".join(message.split())


def test_it_takes_no_options_of_a_run_and_needs_a_checkout(publish):
    assert "runs nothing" in publish(finished(FIRST), "--seed", 1)[2]
    FOLDER.rmdir()
    assert "checkout" in publish(finished(FIRST))[2]
