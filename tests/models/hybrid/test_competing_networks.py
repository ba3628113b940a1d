"""The two networks of `default` beside the linear model's terms, and the test before them."""

import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cgad.config import load_config
from cgad.core.evidence import Evidence
from cgad.core.series import Rows
from cgad.models.registry import create_model

DEFAULT = load_config("default").model.model_dump()
DELAY, NOISE = 150, 0.1
LINKS = (("a", "c", 0), ("b", "c", DELAY), ("a", "d", 0), ("b", "e", DELAY))
PRODUCT, RANGE = 2, 3


def plant(rows, seed):
    """c is a product with a dead time, d the range of the last 12 rows of a, and e is linear."""
    random = np.random.default_rng(seed)
    a, b = random.uniform(-2, 2, (2, rows + DELAY))
    ranges = np.ptp(sliding_window_view(a, 12), axis=1)[-rows:]
    effects = [np.sin(a[DELAY:] * b[:rows]), 2 * ranges, b[:rows]]
    return np.column_stack([a[DELAY:], b[DELAY:], *(effects + random.normal(0, NOISE, (3, rows)))])


def prepared(model, rows):
    values = (rows - model.signals.centre) / model.signals.scale
    return Rows(values, np.ones(values.shape, dtype=bool))


def served(model):
    return {kind: set(each.members.targets) for kind, each in model.corrections.items()}


def deviations_out(model, rows):
    """The residuals in the main view, in their own deviations on normal rows."""
    normal = model.apply(prepared(model, plant(3000, 1)), {}).values[2 * DELAY :, 0]
    return model.apply(rows, {}).values[:, 0] / normal.std(axis=0)


@pytest.fixture(scope="module")
def trained(fit):
    return fit(DEFAULT, plant(6000, 0), LINKS, epochs=20)


def test_each_network_wins_the_mechanism_that_only_it_can_learn(trained):
    model, _ = trained
    assert served(model) == {"cvae": {PRODUCT}, "convolution": {RANGE}}
    rows = prepared(model, plant(2000, 1))
    ours, linear = (
        (rows.values - each.apply(rows, {}).expected)[2 * DELAY :].std(axis=0) * model.signals.scale
        for each in (model, model.linear)
    )
    assert (ours[[PRODUCT, RANGE]] < 3 * NOISE).all()
    assert (linear[[PRODUCT, RANGE]] > 6 * NOISE).all()
    advice = " ".join(model.advice())
    assert "'c': a CVAE" in advice and "'d': a convolution" in advice


def test_training_gets_only_the_members_that_pass_and_no_long_window(trained):
    model, job = trained
    handed = {}

    def record(network, data, held_out, name):
        handed[name] = network.members, network.history

    create_model(model.config, model.signals, model.graph).fit(replace(job, train=record))
    assert handed == {"cvae": (2, 0), "convolution": (2, 0)}  # One signal each, in two views.


@pytest.mark.parametrize(
    ("networks", "names"),
    [("none", []), ("cvae", ["cvae"]), ("convolution", ["convolution"])],
)
def test_a_key_chooses_the_networks(trained, networks, names):
    model, job = trained
    config, handed = model.config.model_copy(update={"networks": networks}), []
    job = replace(job, train=lambda *arguments: handed.append(arguments[-1]))
    create_model(config, model.signals, model.graph).fit(job)
    assert handed == names


def test_calibration_sees_residuals_as_wide_as_new_rows_give(trained):
    model, job = trained
    held = model.held_out(job).evidence.values[2 * DELAY :]
    fresh = model.apply(prepared(model, plant(6000, 1)), {}).values[2 * DELAY :]
    np.testing.assert_allclose(held.std(axis=0), fresh.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("trouble", ["no history", "gap", "out of range", "rounded"])
def test_where_a_network_cannot_be_trusted_the_linear_verdict_stands(trained, trouble):
    model, _ = trained
    rows, where = prepared(model, plant(600, 2)), slice(400, None)
    if trouble == "no history":
        where = slice(0, 30)
    elif trouble == "gap":
        rows.observed[400:, 0] = False
    elif trouble == "out of range":
        rows.values[400:, 0] += 12
    else:
        rows.values[:, 0] = np.round(rows.values[:, 0] * 2) / 2
        rows = rows._replace(rounding=np.tile([0.5, 0, 0, 0, 0], (600, 1)))
    ours, linear = (deviations_out(each, rows)[where] for each in (model, model.linear))
    np.testing.assert_allclose(ours, linear, rtol=0.2, atol=1e-6)


def test_a_step_below_the_reading_noise_leaves_the_networks_at_work(trained):
    model, _ = trained
    rows = prepared(model, plant(600, 2))
    fine = rows._replace(rounding=np.full(rows.values.shape, 0.002))
    np.testing.assert_allclose(model.apply(fine, {}).expected, model.apply(rows, {}).expected)


def test_a_loaded_model_scores_alike_in_chunks(trained):
    model, _ = trained
    loaded, state = create_model(model.config, model.signals, model.graph), {}
    loaded.load(model.state_dict())
    values, observed, *_ = rows = prepared(model, plant(400, 3))
    observed[200, 0] = False
    pieces = [
        loaded.step(values[at : at + 7], observed[at : at + 7], state) for at in range(0, 400, 7)
    ]
    for name, whole in model.apply(rows, {}).parts().items():
        np.testing.assert_allclose(Evidence.join(pieces).parts()[name], whole, atol=1e-9)


def test_an_incident_in_the_training_rows_does_not_spoil_the_network(fit):
    rows = plant(6000, 0)[:, :3]
    rows[5000:5150, PRODUCT] += 8
    model, _ = fit(DEFAULT, rows, LINKS[:2], epochs=20)
    assert served(model) == {"cvae": {PRODUCT}}


def test_what_a_term_has_captured_needs_no_network(fit, bent, caplog):
    with caplog.at_level(logging.INFO, "cgad"):
        model, _ = fit(DEFAULT, bent(3000), bent.links)
    assert not model.corrections and "model.quick_test" in caplog.text


def test_a_linear_plant_trains_nothing_and_imports_no_torch():
    code = (
        "import sys, numpy as np, cgad\n"
        "cgad.Detector().fit(np.random.default_rng(0).normal(size=(4000, 5)).cumsum(axis=1))\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
