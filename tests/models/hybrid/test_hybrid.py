import logging

import numpy as np
import pytest

from cgad.core.evidence import Evidence
from cgad.models.registry import create_model

HYBRID = {"kind": "hybrid"}


def served(model):
    return set(model.corrections["cvae"].members.targets)


@pytest.fixture(scope="module")
def trained(fit, bent):
    return fit(HYBRID, bent(3000), bent.links, epochs=20)


def test_only_the_curved_mechanism_keeps_its_network(trained, evidence_of, bent):
    model, _ = trained
    assert served(model) == {1}
    ours, linear = (evidence_of(each, bent(1000, seed=1)) for each in (model, model.linear))
    assert np.nanstd(ours.values[:, 0, 1]) * model.signals.scale[1] < 0.13  # The noise is 0.1.
    np.testing.assert_array_equal(ours.values[..., [0, 2]], linear.values[..., [0, 2]])


def test_calibration_sees_residuals_as_wide_as_new_rows_give(trained, evidence_of, bent):
    model, job = trained
    held = model.held_out(job).evidence.values[..., 1]
    fresh = evidence_of(model, bent(3000, seed=1)).values[..., 1]
    np.testing.assert_allclose(np.nanstd(held, axis=0), np.nanstd(fresh, axis=0), rtol=0.1)


def test_far_outside_the_training_range_the_linear_verdict_stands(trained, evidence_of, bent):
    model, _ = trained
    normal, far = bent(1000, seed=1), np.tile([9.0, 5.0, 18.0], (20, 1))
    ours, linear = (
        evidence_of(each, far).values[-1, 0, 1]
        / np.nanstd(evidence_of(each, normal).values[:, 0, 1])
        for each in (model, model.linear)
    )
    assert ours == pytest.approx(linear, rel=0.15)


def test_a_gap_in_the_parent_raises_no_false_residual(trained):
    model, job = trained
    values, observed = job.data.values[:200].copy(), job.data.observed[:200].copy()
    values[100:, 0], observed[100:, 0] = values[99, 0], False
    residual = np.abs(model.step(values, observed, {}).values[:, 0, 1])
    assert not (residual[100:] > 5 * np.nanstd(residual[:100]) + np.nanmean(residual[:100])).any()


def test_a_loaded_model_scores_alike_in_chunks(trained):
    model, job = trained
    loaded, state = create_model(model.config, model.signals, model.graph), {}
    loaded.load(model.state_dict())
    values, observed = job.data.values[:50], job.data.observed[:50]
    rows = [loaded.step(values[[at]], observed[[at]], state) for at in range(50)]
    np.testing.assert_allclose(Evidence.join(rows).values, model.step(values, observed, {}).values)


def test_a_long_recording_is_thinned_and_still_learnt(fit, bent):
    model, _ = fit({**HYBRID, "max_rows": 2000}, bent(20_000), bent.links, epochs=15)
    assert served(model) == {1}


def test_heavy_tailed_linear_signals_keep_no_network(fit):
    rows = np.random.default_rng(0).standard_t(3, (2500, 6)).cumsum(axis=1)
    model, _ = fit(HYBRID, rows, list(zip("abcde", "bcdef", strict=False)), epochs=10)
    assert not model.corrections


def test_with_few_rows_no_network_is_tried_and_that_is_said(fit, bent, caplog):
    with caplog.at_level(logging.INFO, "cgad"):
        model, _ = fit(HYBRID, bent(500), bent.links)
    assert not model.corrections and "model.min_rows" in caplog.text


def test_no_network_rests_on_digits_below_the_reading_noise(fit, bent):
    rows = bent(3000)
    rows[:, 0] += 1e5  # All of its movement is now within a thousandth of its level.
    model, _ = fit({**HYBRID, "tolerance": 1e-3}, rows, bent.links, epochs=20)
    assert all(each.members.shrink.min() > 0.5 for each in model.corrections.values())
