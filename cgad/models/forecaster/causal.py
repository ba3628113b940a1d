"""The forecaster in a form that predicts a whole stretch of rows in one pass.

The published network normalises over its window and pads the window's start, so no two windows
share a feature. Here a feature depends only on the rows before it, and serves every window that
holds them. Features are laid out as [channels, time, batch, signals]: a shift in time is then a
slice, and a layer or a round of messages is one matrix product.
"""

import torch
from torch import Tensor, nn

from cgad.config.neural import ForecasterConfig
from cgad.core.series import Array
from cgad.models.forecaster.layers import KERNELS, Adjacency, GraphConvolution


def kernel_sizes(config: ForecasterConfig) -> list[list[int]]:
    """Each block's kernels, cut so that the blocks together read exactly ``window`` rows.

    Rows that they would not reach go to the first block's longest kernel, where a tap costs least.
    """
    left, blocks = config.window - 1, []
    for depth in range(config.blocks):
        taps = min(max(KERNELS), 1 + left // config.dilation**depth)
        left -= (taps - 1) * config.dilation**depth
        blocks.append([min(size, taps) for size in KERNELS])
    blocks[0][-1] += left
    return blocks


def gated(kernels: Tensor, bias: Tensor, cells: Tensor) -> Tensor:
    """tanh(filter) * sigmoid(gate), the two halves of ``kernels @ cells + bias``.

    All three are matrices, or stacks of them.
    """
    product = torch.addmm if cells.dim() == 2 else torch.baddbmm
    (filtering, gating), (first, second) = kernels.chunk(2, -2), bias.chunk(2, -2)
    # tanh(x) is 2 sigmoid(2x) - 1, which is several times quicker on a CPU.
    filtered = product(2 * first, 2 * filtering, cells).sigmoid_()
    return (2 * filtered).sub_(1) * product(second, gating, cells).sigmoid_()


def _linear(weight: Tensor, bias: Tensor, features: Tensor) -> Tensor:
    """A layer over the channels, which come first. The other axes come back as one."""
    return torch.addmm(bias[:, None], weight, features.flatten(1))


class CausalBlock(nn.Module):
    """A gated inception without padding, two GCN layers and a residual connection.

    Each signal's own gain and offset let the shared weights tell one signal from another.
    """

    mask: Tensor

    def __init__(
        self, config: ForecasterConfig, signals: int, depth: int, kernels: list[int]
    ) -> None:
        super().__init__()
        channels, taps = config.channels, max(kernels)
        inputs, self.dilation = channels if depth else 1, config.dilation**depth
        sizes = torch.tensor(kernels).repeat_interleave(channels // len(kernels)).repeat(2)
        mask = torch.arange(taps, 0, -1) <= sizes[:, None]
        self.register_buffer("mask", mask[:, :, None].float(), persistent=False)
        bound = (sizes * inputs) ** -0.5
        weight = torch.empty(2 * channels, taps, inputs).uniform_(-1, 1)
        self.weight = nn.Parameter(weight * bound[:, None, None] * self.mask)
        self.bias = nn.Parameter(torch.empty(2 * channels).uniform_(-1, 1) * bound)
        self.graph = GraphConvolution(channels) if config.gcn else None
        self.gain = nn.Parameter(torch.ones(channels, 1, 1, signals))
        self.offset = nn.Parameter(torch.zeros(channels, 1, 1, signals))

    def forward(self, features: Tensor, adjacency: Adjacency) -> tuple[Tensor, Tensor]:
        """The next block's features and the skip, both shorter by the kernels' reach."""
        # In double precision one product of the shifted features beats torch's convolution.
        starts = range(0, self.weight.shape[1] * self.dilation, self.dilation)
        steps = features.shape[1] - starts[-1]
        taps = torch.cat([features[:, start : start + steps] for start in starts])
        kernels = (self.weight * self.mask).flatten(1)
        skip = gated(kernels, self.bias[:, None], taps.flatten(1)).unflatten(1, taps.shape[1:])
        mixed = skip
        if self.graph:
            widen, narrow = self.graph.widen, self.graph.narrow
            wide = _linear(widen.lin.weight, widen.bias, adjacency.signals_last(widen, skip))
            mixed = (narrow.lin.weight @ wide.relu_()).view_as(skip)
            mixed = adjacency.signals_last(narrow, mixed) + narrow.bias[:, None, None, None]
        return torch.addcmul(self.offset, mixed + features[:, -steps:], self.gain), skip


class CausalForecaster(nn.Module):
    """Blocks of temporal and graph convolution, whose skips give the prediction."""

    def __init__(self, config: ForecasterConfig, strengths: Array) -> None:
        super().__init__()
        channels = config.channels
        self.adjacency = Adjacency(strengths, config.adjacency)
        self.blocks = nn.ModuleList(
            CausalBlock(config, len(strengths), depth, kernels)
            for depth, kernels in enumerate(kernel_sizes(config))
        )
        self.skip = nn.Linear((config.blocks + 1) * channels, 2 * channels)
        self.out = nn.Linear(2 * channels, 1)

    def forward(self, past: Tensor) -> Tensor:
        """[time, batch, signals] to the row after each window, [windows, batch, signals]."""
        features, skips = past[None], []
        for block in self.blocks:
            features, skip = block(features, self.adjacency)
            skips.append(skip)
        steps = features.shape[1]
        features = torch.cat([*(skip[:, -steps:] for skip in skips), features])
        hidden = _linear(self.skip.weight, self.skip.bias, features).relu_()
        return _linear(self.out.weight, self.out.bias, hidden).view(features.shape[1:])
