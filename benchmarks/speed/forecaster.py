"""Training steps of the forecaster, beside the same network in the plain layout."""

import copy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch_geometric.nn import GCNConv
from torch_geometric.utils import dense_to_sparse

from benchmarks.speed.timing import Comparison, timed
from cgad.config.neural import ForecasterConfig
from cgad.core.series import Array
from cgad.models.forecaster.layers import KERNELS, GatedInception
from cgad.models.forecaster.network import Block, Forecaster
from cgad.models.network import seeded

SIGNALS, BATCH, STEPS = 38, 32, 40
DENSITY = 0.1
"""The share of possible links, as in the transfer-entropy graph of SMD machine-1-2."""


def _convolution(weight: Tensor, bias: Tensor, dilation: int = 1) -> nn.Conv2d:
    """A Conv2d over time with these [outputs, taps, inputs] weights."""
    outputs, taps, inputs = weight.shape
    layer = nn.Conv2d(inputs, outputs, (1, taps), dilation=(1, dilation))
    layer.load_state_dict({"weight": weight.transpose(1, 2)[:, :, None], "bias": bias})
    return layer


def _like_linear(linear: nn.Linear, taps: int = 1) -> nn.Conv2d:
    return _convolution(linear.weight.unflatten(1, (taps, -1)), linear.bias)


class PlainInception(nn.Module):
    """Four separate convolutions: the filter (half 0) or the gate (half 1) of ours."""

    def __init__(self, ours: GatedInception, half: int) -> None:
        super().__init__()
        weights, biases = (part.chunk(2)[half].chunk(4) for part in (ours.weight, ours.bias))
        self.branches = nn.ModuleList(
            _convolution(weight[:, -taps:], bias, ours.dilation)
            for weight, bias, taps in zip(weights, biases, KERNELS, strict=True)
        )

    def forward(self, features: Tensor) -> Tensor:
        outputs = [branch(features) for branch in self.branches]
        return torch.cat([output[..., -outputs[-1].shape[3] :] for output in outputs], dim=1)


class PlainBlock(nn.Module):
    def __init__(self, ours: Block) -> None:
        super().__init__()
        self.filter, self.gate = (PlainInception(ours.temporal, half) for half in (0, 1))
        self.skip = _like_linear(ours.skip, ours.steps)
        self.layers = nn.ModuleList()
        for source in (ours.graph.widen, ours.graph.narrow):
            self.layers.append(GCNConv(source.in_channels, source.out_channels, cached=True))
            self.layers[-1].load_state_dict(source.state_dict())
        self.gain, self.offset = (
            nn.Parameter(part.detach().permute(1, 3, 0, 2).clone())
            for part in (ours.gain, ours.offset)
        )

    def forward(self, features: Tensor, edges: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        gated = self.filter(features).tanh() * self.gate(features).sigmoid()
        wide = self.layers[0](gated.permute(0, 3, 2, 1), edges, weights).relu()
        mixed = self.layers[1](wide, edges, weights).permute(0, 3, 2, 1)
        by_signal = (mixed + features[..., -mixed.shape[3] :]).transpose(1, 2)
        normal = functional.layer_norm(by_signal, by_signal.shape[2:]).transpose(1, 2)
        return normal * self.gain + self.offset, self.skip(gated)


class PlainForecaster(nn.Module):
    """A copy of ``ours`` on [batch, channels, signals, time], with stock layers only."""

    def __init__(self, ours: Forecaster, strengths: Array) -> None:
        super().__init__()
        self.padding = ours.padding
        self.edges, self.weights = dense_to_sparse(torch.tensor(strengths).to(ours.lift.weight))
        self.lift = _like_linear(ours.lift)
        self.blocks = nn.ModuleList(map(PlainBlock, ours.blocks))
        self.last_skip = _like_linear(ours.last_skip, ours.blocks[-1].steps)
        self.head = nn.Sequential(
            nn.ReLU(), _like_linear(ours.head[1]), nn.ReLU(), _like_linear(ours.head[3])
        )

    def forward(self, past: Tensor) -> Tensor:
        features = self.lift(functional.pad(past.transpose(1, 2)[:, None], (self.padding, 0)))
        skips = 0
        for block in self.blocks:
            features, skip = block(features, self.edges, self.weights)
            skips = skips + skip
        return self.head(skips + self.last_skip(features))[:, 0, :, 0]


def _train(start: nn.Module, batches: Tensor) -> Array:
    network = copy.deepcopy(start)
    optimiser = torch.optim.Adam(network.parameters(), lr=1e-3, fused=True)
    losses = []
    for windows in batches:
        optimiser.zero_grad()
        loss = functional.mse_loss(network(windows[:, :-1]), windows[:, -1])
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    return np.array(losses)


def compare() -> list[Comparison]:
    rng = np.random.default_rng(0)
    strengths = rng.random((SIGNALS, SIGNALS)) * (rng.random((SIGNALS, SIGNALS)) < DENSITY)
    np.fill_diagonal(strengths, 0)
    config = ForecasterConfig()
    with seeded(0):
        ours = Forecaster(config, np.arange(SIGNALS), strengths)
        plain = PlainForecaster(ours, strengths)
        batches = torch.randn(STEPS, BATCH, config.window + 1, SIGNALS).cumsum(2) / 3
    # Taking turns gives both the same warm allocator, which the first to run would lack.
    ours_seconds = peer_seconds = np.inf
    for _ in range(4):
        seconds, losses = timed(lambda: _train(ours, batches))
        ours_seconds = min(ours_seconds, seconds)
        seconds, peer_losses = timed(lambda: _train(plain, batches))
        peer_seconds = min(peer_seconds, seconds)
    np.testing.assert_allclose(losses, peer_losses, rtol=1e-3)
    return [
        Comparison(
            f"Forecaster training ({SIGNALS} signals, {np.count_nonzero(strengths)} links, "
            f"{STEPS * BATCH} windows)",
            "sparse GCNConv and separate convolutions",
            ours_seconds,
            peer_seconds,
            5,
            f"losses of all {STEPS} steps within {np.abs(losses / peer_losses - 1).max():.0e}",
        )
    ]
