"""The published forecaster: blocks of temporal and graph convolution, and their skips."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from cgad.config.neural import ForecasterConfig
from cgad.core.series import Array
from cgad.models.forecaster.layers import KERNELS, Adjacency, GatedInception, GraphConvolution
from cgad.models.network import JointNetwork


class Block(nn.Module):
    """Shortens [signals, batch, steps, channels] in time, and gives a skip for each signal.

    Each signal is normalised by itself, so nothing passes between signals but along the graph.
    Its own gain and offset let the shared weights tell one signal from another.
    """

    def __init__(self, config: ForecasterConfig, signals: int, steps: int, dilation: int) -> None:
        super().__init__()
        channels = config.channels
        self.temporal = GatedInception(channels, dilation)
        self.steps = steps - self.temporal.reach
        self.skip = nn.Linear(self.steps * channels, 2 * channels)
        self.graph = GraphConvolution(channels) if config.gcn else None
        self.gain = nn.Parameter(torch.ones(signals, 1, self.steps, channels))
        self.offset = nn.Parameter(torch.zeros(signals, 1, self.steps, channels))

    def forward(
        self, features: Tensor, adjacency: Adjacency, lift: nn.Linear | None
    ) -> tuple[Tensor, Tensor]:
        """``lift`` is given with features that still have one channel."""
        gated = self.temporal(features, lift)
        residual = features[:, :, -self.steps :]
        if lift:
            residual = lift(residual.contiguous())
        mixed = self.graph(gated, adjacency) if self.graph else gated
        mixed = functional.layer_norm(mixed + residual, mixed.shape[2:])
        return torch.addcmul(self.offset, mixed, self.gain), self.skip(gated.flatten(2))


class Forecaster(JointNetwork):
    """Predicts the last row of a window from the rows before it."""

    def __init__(self, config: ForecasterConfig, columns: Array, strengths: Array) -> None:
        super().__init__(columns, config.window)
        channels = config.channels
        dilations = [config.dilation**depth for depth in range(config.blocks)]
        steps = max(config.window, 1 + (max(KERNELS) - 1) * sum(dilations))
        self.padding = steps - config.window
        self.adjacency = Adjacency(strengths, config.adjacency)
        self.lift = nn.Linear(1, channels)
        self.blocks = nn.ModuleList()
        for dilation in dilations:
            block = Block(config, len(columns), steps, dilation)
            self.blocks.append(block)
            steps = block.steps
        self.last_skip = nn.Linear(steps * channels, 2 * channels)
        self.head = nn.Sequential(
            nn.ReLU(), nn.Linear(2 * channels, 4 * channels), nn.ReLU(), nn.Linear(4 * channels, 1)
        )

    def forward(self, past: Tensor) -> Tensor:
        """[batch, window, signals] to the next row, [batch, signals]."""
        features = functional.pad(past.permute(2, 0, 1), (self.padding, 0))[..., None]
        skips: list[Tensor] = []
        for block in self.blocks:
            features, skip = block(features, self.adjacency, None if skips else self.lift)
            skips.append(skip)
        return self.head(sum(skips, self.last_skip(features.flatten(2))))[..., 0].T

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        windows, seen = self.own(windows, seen)
        # At the start of a run the padding is the very row to be predicted.
        counted = seen[:, -1] & seen[:, :-1].any(1)
        return ((self(windows[:, :-1]) - windows[:, -1]).square() * counted).mean()

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, None]:
        return self(self.own(windows, seen)[0][:, :-1]), None
