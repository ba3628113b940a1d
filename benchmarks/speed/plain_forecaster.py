"""Both forecasters in the plain layout: stock layers on [batch, channels, signals, time]."""

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch_geometric.nn import GCNConv
from torch_geometric.utils import dense_to_sparse

from cgad.core.series import Array
from cgad.models.forecaster.causal import CausalBlock
from cgad.models.forecaster.layers import GatedInception, GraphConvolution
from cgad.models.forecaster.network import Block, Forecaster
from cgad.models.forecaster.two_heads import LinkConvolution, TwoHeadForecaster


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

    def __init__(self, ours: GatedInception | CausalBlock, half: int) -> None:
        super().__init__()
        parts = (part.chunk(2)[half].chunk(4) for part in (ours.weight, ours.bias, ours.mask))
        self.branches = nn.ModuleList(
            _convolution(weight[:, mask[0, :, 0] > 0], bias, ours.dilation)
            for weight, bias, mask in zip(*parts, strict=True)
        )

    def forward(self, features: Tensor) -> Tensor:
        outputs = [branch(features) for branch in self.branches]
        return torch.cat([output[..., -outputs[-1].shape[3] :] for output in outputs], dim=1)


class PlainGraph(nn.Module):
    """Two stock GCNConv layers, with sparse messages."""

    def __init__(self, ours: GraphConvolution, strengths: Array) -> None:
        super().__init__()
        self.links = dense_to_sparse(torch.tensor(strengths).to(ours.widen.bias))
        self.layers = nn.ModuleList()
        for source in (ours.widen, ours.narrow):
            self.layers.append(GCNConv(source.in_channels, source.out_channels, cached=True))
            self.layers[-1].load_state_dict(source.state_dict())

    def forward(self, features: Tensor) -> Tensor:
        wide = self.layers[0](features.permute(0, 3, 2, 1), *self.links).relu()
        return self.layers[1](wide, *self.links).permute(0, 3, 2, 1)


class PlainBlock(nn.Module):
    def __init__(self, ours: Block, strengths: Array) -> None:
        super().__init__()
        self.filter, self.gate = (PlainInception(ours.temporal, half) for half in (0, 1))
        self.skip = _like_linear(ours.skip, ours.steps)
        self.graph = PlainGraph(ours.graph, strengths)
        self.gain, self.offset = (
            nn.Parameter(part.detach().permute(1, 3, 0, 2).clone())
            for part in (ours.gain, ours.offset)
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        gated = self.filter(features).tanh() * self.gate(features).sigmoid()
        mixed = self.graph(gated)
        by_signal = (mixed + features[..., -mixed.shape[3] :]).transpose(1, 2)
        normal = functional.layer_norm(by_signal, by_signal.shape[2:]).transpose(1, 2)
        return normal * self.gain + self.offset, self.skip(gated)


class PlainForecaster(nn.Module):
    """A copy of the published network."""

    def __init__(self, ours: Forecaster, strengths: Array) -> None:
        super().__init__()
        self.padding = ours.padding
        self.lift = _like_linear(ours.lift)
        self.blocks = nn.ModuleList(PlainBlock(block, strengths) for block in ours.blocks)
        self.last_skip = _like_linear(ours.last_skip, ours.blocks[-1].steps)
        self.head = nn.Sequential(
            nn.ReLU(), _like_linear(ours.head[1]), nn.ReLU(), _like_linear(ours.head[3])
        )

    def forward(self, past: Tensor) -> Tensor:
        features = self.lift(functional.pad(past.transpose(1, 2)[:, None], (self.padding, 0)))
        skips = 0
        for block in self.blocks:
            features, skip = block(features)
            skips = skips + skip
        return self.head(skips + self.last_skip(features))[:, 0, :, 0]


class PlainCausalBlock(nn.Module):
    def __init__(self, ours: CausalBlock, strengths: Array) -> None:
        super().__init__()
        self.filter, self.gate = (PlainInception(ours, half) for half in (0, 1))
        self.graph = PlainGraph(ours.graph, strengths)
        self.gain, self.offset = (
            nn.Parameter(part.detach().permute(1, 0, 3, 2).clone())
            for part in (ours.gain, ours.offset)
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        gated = self.filter(features).tanh() * self.gate(features).sigmoid()
        mixed = self.graph(gated) + features[..., -gated.shape[3] :]
        return mixed * self.gain + self.offset, gated


class PlainLinks(nn.Module):
    """Grouped convolutions, with a group for each signal."""

    def __init__(self, ours: LinkConvolution) -> None:
        super().__init__()
        signals, most = ours.parents.shape
        self.parents = ours.parents.flatten()
        self.linked = ours.mask.view(signals * most, -1)[:, :1]
        self.messages = self._grouped(ours.kernels.unflatten(2, (most, -1)), ours.bias)
        self.heads = self._grouped(ours.heads[..., None], None)

    @staticmethod
    def _grouped(weight: Tensor, bias: Tensor | None) -> nn.Conv1d:
        groups, outputs, inputs, taps = weight.shape
        layer = nn.Conv1d(
            groups * inputs, groups * outputs, taps, groups=groups, bias=bias is not None
        )
        biases = {} if bias is None else {"bias": bias.flatten()}
        layer.load_state_dict({"weight": weight.flatten(0, 1), **biases})
        return layer

    def forward(self, rows: Tensor) -> Tensor:
        """[batch, signals, time] to [batch, signals, 2, windows]."""
        both = self.messages(rows[:, self.parents] * self.linked).unflatten(1, (rows.shape[1], -1))
        filtered, gate = both.chunk(2, dim=2)
        return self.heads((filtered.tanh() * gate.sigmoid()).flatten(1, 2)).unflatten(1, (-1, 2))


class PlainTwoHeads(nn.Module):
    """A copy of the network of `te-gcn`."""

    def __init__(self, ours: TwoHeadForecaster, strengths: Array) -> None:
        super().__init__()
        trunk, self.history, self.window = ours.forecaster, ours.history, ours.window
        self.blocks = nn.ModuleList(PlainCausalBlock(block, strengths) for block in trunk.blocks)
        self.head = nn.Sequential(_like_linear(trunk.skip), nn.ReLU(), _like_linear(trunk.out))
        self.links = PlainLinks(ours.links)
        self.limits, self.intercepts, self.scales = ours.limits, ours.intercepts, ours.scales
        weights = ours.slopes.new_zeros(*ours.scales.shape, len(strengths) * (self.history + 1))
        self.regressions = weights.scatter_add(2, ours.cells, ours.slopes).flatten(0, 1)

    def forward(self, rows: Tensor) -> Tensor:
        recent = rows[:, self.history - self.window :].clamp(*self.limits).transpose(1, 2)
        features, skips = recent[:, None, :, :-1], []
        for block in self.blocks:
            features, skip = block(features)
            skips.append(skip)
        skips = [skip[..., -features.shape[3] :] for skip in skips]
        forecast = self.head(torch.cat([*skips, features], dim=1))
        added = self.links(recent).transpose(1, 2) + functional.pad(forecast, (0, 0, 0, 0, 0, 1))
        windows = rows.unfold(1, self.history + 1, 1).flatten(2)
        linear = functional.linear(windows, self.regressions, self.intercepts.flatten())
        return linear.unflatten(2, (2, -1)) + self.scales * added.permute(0, 3, 1, 2)
