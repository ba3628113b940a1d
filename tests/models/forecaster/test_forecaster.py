from functools import partial

import numpy as np
import pytest
import torch

from benchmarks.speed.plain_forecaster import PlainForecaster
from cgad.config import Config
from cgad.config.neural import ForecasterConfig
from cgad.core.series import Runs
from cgad.graph import Graph, Link
from cgad.models.base import Job
from cgad.models.forecaster import ForecasterModel, link_strengths
from cgad.models.forecaster.layers import Adjacency, GatedInception
from cgad.models.forecaster.network import Forecaster
from cgad.models.network import seeded
from cgad.training.process_group import train_network

CHAIN = np.array([[0, 1, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 0], [0, 0, 0, 0.0]])
"""0 drives 1, which drives 2; 3 stands alone."""
FORMS = ["dense", "sparse"]


def build(strengths=CHAIN, **settings):
    with seeded(0):
        return Forecaster(ForecasterConfig(**settings), np.arange(len(strengths)), strengths)


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(1))


def influence(network):
    """[sources, targets], whether any past value of the source moves the target's prediction."""
    slopes = torch.autograd.functional.jacobian(network, noise(1, 15, 4))[0, :, 0]
    return (slopes.abs().sum(1) > 0).T.int().tolist()


@pytest.mark.parametrize("form", FORMS)
def test_messages_run_from_cause_to_effect_only(form):
    downstream = [[1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert influence(build(adjacency=form)) == downstream
    assert influence(build(np.zeros((4, 4)), adjacency=form)) == np.eye(4).tolist()


def test_without_the_gcn_each_signal_stands_alone():
    assert influence(build(gcn=False)) == np.eye(4).tolist()


@pytest.mark.parametrize("form", FORMS)
def test_a_weight_changes_its_target_and_not_its_source(form):
    weaker = CHAIN * [1, 1, 0.1, 1]
    past = noise(8, 15, 4)
    change = (build(adjacency=form)(past) - build(weaker, adjacency=form)(past)).abs().amax(0)
    assert (change > 1e-5).tolist() == [False, False, True, False]


def test_the_adjacency_is_normalised_symmetrically_with_self_loops():
    looped = CHAIN.T + np.eye(4)
    root = np.sqrt(looped.sum(axis=1))
    np.testing.assert_allclose(
        Adjacency(CHAIN, "dense").matrix, looped / np.outer(root, root), 1e-6
    )


def test_only_a_large_thin_graph_is_held_sparse():
    assert Adjacency(CHAIN, "auto").matrix is not None
    assert Adjacency(np.eye(400, k=1), "auto").matrix is None
    assert Adjacency(np.ones((400, 400)), "auto").matrix is not None


def test_dense_and_sparse_agree_in_predictions_and_gradients():
    rng = np.random.default_rng(0)
    strengths = rng.random((12, 12)) * (rng.random((12, 12)) < 0.3)
    windows, answers = noise(5, 16, 12), []
    for form in FORMS:
        network = build(strengths, adjacency=form)
        loss = network.loss(windows, windows.isfinite())
        answers.append([network(windows[:, 1:]), *torch.autograd.grad(loss, network.parameters())])
    torch.testing.assert_close(*answers)


@pytest.mark.parametrize(
    "settings", [{}, {"dilation": 2}, {"window": 3, "blocks": 1}, {"window": 30, "channels": 8}]
)
def test_it_equals_the_same_network_of_stock_layers(settings):
    network = build(**settings)
    past = noise(3, network.history, 4)
    torch.testing.assert_close(network(past), PlainForecaster(network, CHAIN)(past))


@pytest.mark.parametrize("dilation", [1, 2])
def test_a_temporal_kernel_sees_exactly_its_own_earlier_rows(dilation):
    layer = GatedInception(4, dilation)
    slopes = torch.autograd.functional.jacobian(layer, noise(1, 1, 20, 4))[0, 0, :, :, 0, 0]
    now = 3 + layer.reach
    for channel, taps in enumerate([2, 3, 5, 6]):
        seen = slopes[3, channel].abs().sum(1).nonzero().flatten().tolist()
        assert seen == list(range(now - (taps - 1) * dilation, now + 1, dilation))


def test_any_graph_becomes_strengths_of_at_most_one():
    links = [Link("a", "b", 1, -4.0), Link("a", "b", 2, 1.0), Link("b", "a", 0, 2.0)]
    graph = Graph("ab", [*links, Link("a", "a", 1, 9.0)])
    assert link_strengths(graph).tolist() == [[0, 1], [0.5, 0]]
    assert not link_strengths(Graph("ab")).any()


def test_it_learns_through_a_true_link_but_not_a_reversed_one_and_sees_no_future():
    rng = np.random.default_rng(0)
    cause = rng.normal(size=600)
    rows = np.column_stack([cause, np.roll(cause, 1) + 0.1 * rng.normal(size=600)])
    data = Runs.from_arrays([rows], ["cause", "effect"])
    config = Config(
        model={"kind": "forecaster", "window": 6, "blocks": 1},
        training={"epochs": 5, "batch_size": 32, "learning_rate": 0.01},
    )
    job = Job(data, np.arange(600) >= 450, config, partial(train_network, config))
    errors = []
    for link in (Link("effect", "cause", 1), Link("cause", "effect", 1)):
        model = ForecasterModel(config.model, data.signals, Graph(data.signals.names, [link]))
        model.fit(job)
        errors.append(model.held_out(job).evidence.values[:, 0].std(axis=0))
    assert errors[0].min() > 0.85
    assert errors[1][0] > 0.85
    assert errors[1][1] < 0.3

    changed = np.where(np.arange(600)[:, None] >= 50, 9.0, data.values)
    before, after = (model.step(x, data.observed, {}).expected for x in (data.values, changed))
    assert np.isnan(before[0]).all()
    np.testing.assert_allclose(before[:51], after[:51], atol=1e-12)
    assert np.abs(before[51] - after[51]).max() > 0.1
