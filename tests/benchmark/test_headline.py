"""The headline's measures on simulations, so that a change which harms them fails without the
public data. The bounds are the figures when they were set, less about the scatter of their seeds.
"""

import pytest

from cgad.benchmark.experiment import load_experiment, make_experiment
from cgad.benchmark.runner import run_experiment
from cgad.fleet.workers import Workers

pytestmark = pytest.mark.xdist_group("headline")

LEAST = {"ap": 0.76, "f1": 0.69, "event_recall": 0.88, "top1": 0.88, "directed_f1": 0.57}
MOST_FALSE_ALARMS = 0.11
"""High, since the rows count in which a fault's effects, and then its alarm, die away."""
YANG = {"rows": 3000, "signals": 8, "relation": "nonlinear", "anomaly": "intervention"}


@pytest.fixture(scope="module")
def means(tmp_path_factory):
    shipped = load_experiment("alarms").model_dump()["variants"]
    content = {
        "seeds": [0, 1, 2],
        "measures": list(LEAST),
        "datasets": [
            {"simulator": "plant", "parameters": {"train_rows": 4500}},
            {"simulator": "yang", "parameters": YANG},
        ],
        "variants": {
            "default": shipped["default"],
            "simple": shipped["Mahalanobis"],
            "no graph": {"preset": "fast", "graph": "empty"},
        },
    }
    folder = tmp_path_factory.mktemp("headline")
    results = run_experiment(make_experiment(content, "the test"), folder, folder, Workers(1, None))
    return {(line["variant"], line["measure"]): line["mean"] for line in results["means"]}


@pytest.mark.parametrize("measure", LEAST)
def test_the_default_holds_its_figures(means, measure):
    assert means["default", measure] >= LEAST[measure]


def test_it_does_so_without_more_false_alarms(means):
    assert means["default", "false_alarm_rate"] <= MOST_FALSE_ALARMS


@pytest.mark.parametrize("measure", ["f1", "top1"])
def test_it_beats_the_best_simple_rule(means, measure):
    assert means["default", measure] > means["simple", measure]


@pytest.mark.parametrize("measure", ["ap", "f1", "event_recall"])
def test_the_bounds_would_catch_a_lost_graph(means, measure):
    assert means["no graph", measure] < LEAST[measure]
