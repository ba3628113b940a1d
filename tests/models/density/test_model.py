import numpy as np
import pytest
from scipy import stats

from cgad.core import notes
from cgad.core.evidence import Evidence
from cgad.errors import ConfigError, DataError
from cgad.models.registry import create_model

MODEL = {"kind": "mechanisms"}


@pytest.mark.parametrize("mechanism", ["cvae", "mlp", "kmn", "ckde"])
def test_each_mechanism_learns_a_curve_and_its_noise(fit, evidence_of, bent, mechanism):
    model, _ = fit({**MODEL, "mechanism": mechanism}, bent(2000), bent.links, epochs=30)
    rows = bent(500, seed=1)
    evidence = evidence_of(model, rows)
    expected = evidence.expected[:, 1] * model.signals.scale[1] + model.signals.centre[1]
    assert np.std(expected - rows[:, 0] ** 2) < 0.1  # A line leaves 1.2.
    entropy = stats.norm(scale=0.1 / model.signals.scale[1]).entropy()
    assert entropy - 0.1 < evidence.values[:, 0, 1].mean() < entropy + 0.6


def test_the_cvae_finds_a_value_between_two_modes_unlikely(fit, evidence_of):
    random = np.random.default_rng(0)
    a = random.normal(size=3000)
    b = a + random.choice([-1, 1], 3000) + random.normal(0, 0.15, 3000)
    model, _ = fit(MODEL, np.column_stack([a, b]), [("a", "b", 0)], epochs=60)
    low, between, high = evidence_of(model, np.array([[0, -1.0], [0, 0], [0, 1]])).values[:, 0, 1]
    assert between > max(low, high) + 1


@pytest.mark.parametrize("score", ["tail", "reconstruction"])
def test_tail_probabilities_are_honest_and_give_the_papers_rule(fit, evidence_of, bent, score):
    model, _ = fit({**MODEL, "score": score, "level": 0.05}, bent(4000), bent.links, epochs=10)
    rows = bent(4000, seed=1)
    rows[-1, 2] += 1.5
    evidence = evidence_of(model, rows)
    np.testing.assert_allclose((evidence.excess[:, 1:] > 1).mean(axis=0), 0.05, atol=0.025)
    assert np.nanargmax(evidence.values[:, 0, 2]) == len(rows) - 1


def test_the_mixture_is_chosen_by_the_number_of_parents(fit, bent):
    model, _ = fit({**MODEL, "ckde_below": 2}, bent(200), [*bent.links, ("b", "c", 0)])
    assert list(model.parts["kernel"].targets) == [0, 1]
    assert list(model.parts["neural"].targets) == [2]


def test_a_window_reaches_a_lag_that_the_graph_lacks(fit, evidence_of, bent):
    rows = bent(400)
    narrow, wide = (
        evidence_of(fit({**MODEL, "window": window}, rows, [("a", "c", 0)])[0], rows).values[
            :, 0, 2
        ]
        for window in (1, 2)
    )
    assert np.isnan(wide[0]) and wide[1:].mean() < narrow.mean() - 2


@pytest.mark.parametrize(
    "roots", ["kde", "autoregression", "cnn", "iforest", "ae", "vae", "lstm_vae"]
)
def test_every_model_of_roots_blames_the_right_one_in_any_chunks(fit, evidence_of, roots):
    rows = np.random.default_rng(0).normal(size=(400, 4))
    settings = {**MODEL, "mechanism": "ckde", "roots": roots, "root_window": 3, "score": "tail"}
    model, job = fit(settings, rows, [("a", "b", 1)])
    rows[200, 2] = 9
    values = evidence_of(model, rows).values[:, 0]
    assert np.nanargmax(values[200]) == 2 and values[200, 2] > np.nanquantile(values, 0.98)

    loaded, state, data = create_model(model.config, model.signals, model.graph), {}, job.data
    loaded.load(model.state_dict())
    cuts = [slice(0, 1), slice(1, 3), slice(3, None)]
    pieces = Evidence.join([loaded.step(data.values[at], data.observed[at], state) for at in cuts])
    whole = model.step(data.values, data.observed, {})
    np.testing.assert_allclose(pieces.values, whole.values, atol=1e-4)


def test_leaving_roots_out_is_said_and_leaving_all_out_is_refused(fit, evidence_of, bent):
    settings = {**MODEL, "mechanism": "ckde", "roots": "none"}
    with notes.collect() as said:
        model, _ = fit(settings, bent(200), bent.links)
    assert "'a'" in said[0]
    assert list(np.isnan(evidence_of(model, bent(5)).values[-1, 0])) == [True, False, False]
    with pytest.raises(ConfigError, match="model.roots"):
        fit(settings, bent(200))


@pytest.mark.parametrize(("share", "scored"), [(0.9, False), (0.2, True)])
def test_a_parents_gap_stops_scoring_unless_gaps_were_the_rule(fit, bent, share, scored):
    observed = np.ones((400, 3), dtype=bool)
    observed[:, 0] = np.random.default_rng(0).random(400) < share
    model, job = fit({**MODEL, "mechanism": "ckde"}, bent(400), bent.links, observed=observed)
    values = model.step(job.data.values, observed, {}).values[~observed[:, 0], 0]
    assert np.isnan(values[:, 0]).all() and (np.isfinite(values[:, 1]) == scored).all()


def test_a_mechanism_without_rows_to_learn_from_is_not_silent(fit, bent):
    with pytest.raises(DataError, match="model.window"):
        fit({**MODEL, "window": 200}, bent(200), bent.links)
    observed = np.ones((200, 3), dtype=bool)
    observed[:160, 2] = False
    with notes.collect() as said:
        fit({**MODEL, "mechanism": "ckde"}, bent(200), bent.links, observed=observed)
    assert "'c'" in said[0]


@pytest.mark.parametrize("chunk", [1, 7, 100])
@pytest.mark.parametrize(("signal", "rows", "told"), [(0, 40, 1), (0, 9, 0), (1, 40, 0)])
def test_a_silent_parent_is_noted_once(fit, bent, caplog, chunk, signal, rows, told):
    model, job = fit({**MODEL, "mechanism": "ckde"}, bent(100), bent.links)
    observed, state = np.ones((100, 3), dtype=bool), {}
    observed[20 : 20 + rows, signal] = observed[70:75, signal] = False
    for at in range(0, 100, chunk):
        model.step(job.data.values[at : at + chunk], observed[at : at + chunk], state)
    assert len(caplog.messages) == told
    assert all("While 'a'" in said and said.endswith("'b', 'c'.") for said in caplog.messages)
