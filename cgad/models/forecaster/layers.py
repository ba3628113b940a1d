"""The forecaster's convolutions, on features laid out as [signals, batch, time, channels].

With the signals first, passing messages is one matrix product. With the channels last, so is
every other layer, and no layer has to move the features about.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch_geometric.nn import GCNConv
from torch_geometric.nn.conv.gcn_conv import gcn_norm
from torch_geometric.utils import dense_to_sparse, to_dense_adj

from cgad.core.series import Array

KERNELS = (2, 3, 5, 6)
_SPARSE_BELOW = 0.01
"""The share of possible links below which gathering messages beats a dense product."""


class GatedInception(nn.Module):
    """tanh(filter) * sigmoid(gate), each with a quarter of its channels from each kernel.

    All eight convolutions are one, in which the shorter kernels have their oldest taps masked.
    There is no padding: an output stands at the time of the latest row that it sees.
    """

    mask: Tensor
    doubling: Tensor

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.reach = (max(KERNELS) - 1) * dilation
        sizes = torch.tensor(KERNELS).repeat_interleave(channels // len(KERNELS)).repeat(2)
        mask = torch.arange(max(KERNELS), 0, -1) <= sizes[:, None]
        self.register_buffer("mask", mask[:, :, None].float(), persistent=False)
        doubling = torch.tensor([2.0, 1.0]).repeat_interleave(channels)
        self.register_buffer("doubling", doubling, persistent=False)
        bound = (sizes * channels) ** -0.5
        weight = torch.empty(2 * channels, max(KERNELS), channels).uniform_(-1, 1)
        self.weight = nn.Parameter(weight * bound[:, None, None] * self.mask)
        self.bias = nn.Parameter(torch.empty(2 * channels).uniform_(-1, 1) * bound)

    def forward(self, features: Tensor, lift: nn.Linear | None = None) -> Tensor:
        """With ``lift``, the features have one channel and the result is as if they were lifted.

        Folding the lift into the kernels saves most of the first block's arithmetic.
        """
        # tanh(x) is 2 sigmoid(2x) - 1, which is several times quicker on a CPU.
        weight = self.weight * (self.mask * self.doubling[:, None, None])
        bias = self.bias * self.doubling
        if lift:
            weight, bias = weight @ lift.weight, bias + weight.sum(1) @ lift.bias
        if lift or features.shape[2] == self.reach + 1:  # Few taps, or no sliding: cut them out.
            spans = features[..., 0].unfold(2, self.reach + 1, 1) if lift else features[:, :, None]
            rows = spans[:, :, :, :: self.dilation].reshape(-1, weight[0].numel())
            halves = zip(weight.flatten(1).chunk(2), bias.chunk(2), strict=True)
            filtered, gate = (functional.linear(rows, *half).sigmoid_() for half in halves)
        else:
            image, kernel = (part.permute(0, 3, 1, 2) for part in (features, weight[:, None]))
            both = functional.conv2d(image, kernel, bias, dilation=(1, self.dilation)).sigmoid_()
            filtered, gate = both.permute(0, 2, 3, 1).chunk(2, dim=-1)
        gated = (2 * filtered).sub_(1) * gate
        return gated.reshape(*features.shape[:2], -1, gated.shape[-1])


class Adjacency(nn.Module):
    """A weighted graph with self-loops, normalised symmetrically once and for all."""

    edges: Tensor
    weights: Tensor
    matrix: Tensor | None

    def __init__(self, strengths: Array, form: str) -> None:
        """``strengths`` is [sources, targets]; ``form`` is auto, dense or sparse."""
        super().__init__()
        signals = len(strengths)
        edges, weights = gcn_norm(*dense_to_sparse(torch.tensor(strengths).float()), signals)
        sparse = form == "sparse" or (form == "auto" and len(weights) < _SPARSE_BELOW * signals**2)
        matrix = None if sparse else to_dense_adj(edges.flip(0), edge_attr=weights)[0]
        for name, tensor in (("edges", edges), ("weights", weights), ("matrix", matrix)):
            self.register_buffer(name, tensor, persistent=False)

    def forward(self, layer: GCNConv, features: Tensor) -> Tensor:
        """Each signal's weighted sum of its own features and its causes'."""
        flat = features.flatten(1)
        if self.matrix is None:
            mixed = layer.propagate(self.edges, x=flat, edge_weight=self.weights)
        else:
            mixed = self.matrix @ flat
        return mixed.view_as(features)

    def signals_last(self, layer: GCNConv, features: Tensor) -> Tensor:
        """``forward`` for features whose last axis is the signals."""
        flat = features.flatten(0, -2)
        mixed = self(layer, flat.T).T if self.matrix is None else flat @ self.matrix.T
        return mixed.reshape(features.shape)


class GraphConvolution(nn.Module):
    """Two GCN layers with a ReLU between them. Messages are passed at the narrow ends."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.widen = GCNConv(channels, 2 * channels, normalize=False)
        self.narrow = GCNConv(2 * channels, channels, normalize=False)

    def forward(self, features: Tensor, adjacency: Adjacency) -> Tensor:
        widen, narrow = self.widen, self.narrow
        gathered = adjacency(widen, features).flatten(0, 2)
        wide = functional.linear(gathered, widen.lin.weight, widen.bias).relu_()
        return adjacency(narrow, narrow.lin(wide).view_as(features)) + narrow.bias
