"""The network of `te-gcn`, whose overlapping windows share their work."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.speed.plain_forecaster import PlainTwoHeads
from cgad.config.neural import ForecasterConfig
from cgad.models.forecaster.causal import CausalForecaster
from cgad.models.forecaster.two_heads import TwoHeadForecaster
from cgad.models.network import seeded

CYCLE = np.array([[0, 1, 0.3, 0], [0, 0, 0.5, 0], [0.7, 0, 0, 0], [0, 0, 0, 0.0]])
shapes = st.fixed_dictionaries(
    {"window": st.integers(1, 30), "blocks": st.integers(1, 4), "dilation": st.integers(1, 3)}
)


def disturbed(reach=2, **keys):
    """A network in which every weight and regression has an effect, and two stretches for it."""
    with seeded(0):
        config = ForecasterConfig(channels=8, **keys)
        network = TwoHeadForecaster(config, np.arange(4), CYCLE, reach).double()
        for weight in (*network.parameters(), network.slopes, network.intercepts):
            weight.data += 0.2 * torch.randn_like(weight)
        network.scales.uniform_(0.5, 2)
        network.limits.clamp_(-1.5, 1.5)
        network.cells.random_(4 * (network.history + 1))
        return network, torch.randn(2, network.history + 5, 4).double()


def one_by_one(rows, history):
    return rows.unfold(1, history + 1, 1).flatten(0, 1).transpose(1, 2)


@settings(max_examples=15, deadline=None)
@given(shapes, st.sampled_from(["dense", "sparse"]), st.sampled_from([2, 20]))
def test_a_stretch_gives_what_stock_layers_give_window_by_window(shape, form, reach):
    network, rows = disturbed(reach, adjacency=form, **shape)
    truth = PlainTwoHeads(network, CYCLE).double()(one_by_one(rows, network.history))
    torch.testing.assert_close(network(rows).flatten(0, 1), truth[:, 0], atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("gaps", [0, 0.03])
def test_the_loss_of_a_stretch_is_that_of_its_windows(gaps):
    network, rows = disturbed()
    seen = torch.tensor(np.random.default_rng(0).random(rows.shape) >= gaps)
    seen[0, : network.history + 2] = False  # A run starts within this stretch.
    windows = (one_by_one(part, network.history) for part in (rows, seen))
    torch.testing.assert_close(network.loss(rows, seen), network.loss(*windows))
    assert network.loss(rows[:1, :-2], seen[:1, :-2]) == 0 < network.loss(rows[:1], seen[:1] | True)


@settings(max_examples=15, deadline=None)
@given(shapes)
def test_a_forecast_reads_its_window_from_the_first_row_to_the_last(shape):
    with seeded(0):
        network = CausalForecaster(ForecasterConfig(**shape), CYCLE).double()
        past = torch.randn(shape["window"] + 2, 1, 4).double().requires_grad_()
    forecasts = network(past)
    (slopes,) = torch.autograd.grad(forecasts[1].sum(), past)
    assert len(forecasts) == 3
    assert (slopes != 0).any(dim=2)[:, 0].tolist() == [False, *[True] * shape["window"], False]
