"""Many small independent networks, trained as one through batched matrix products.

Tensors are [members, features, rows]: with few features, the long axis has to come last.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from cgad.core.device import block_size
from cgad.core.series import Array
from cgad.models.density.inputs import Inputs
from cgad.models.density.start import LinearStart
from cgad.models.network import Network

HALF_LOG_TAU = 0.5 * math.log(math.tau)

_MARGIN = 0.5
"""How many deviations past the training range a network may extrapolate."""
_LARGEST_RESIDUAL = 30.0
"""Standard residuals are cut here in training, so that one outlier cannot wreck a member."""
_BLOCK = 8192
"""Members times rows scored at once, which keeps the components in the cache."""


class Stacked(nn.Module):
    """One linear layer for each member. The first ``silent`` outputs start at zero."""

    def __init__(self, fan_in: Array, width: int, outputs: int, silent: int = 0) -> None:
        """``fan_in`` counts each member's real inputs among the ``width`` padded ones."""
        super().__init__()
        spread = torch.tensor(np.maximum(fan_in, 1) ** -0.5, dtype=torch.float32)[:, None, None]
        self.weight = nn.Parameter(torch.randn(len(fan_in), outputs, width) * spread)
        self.bias = nn.Parameter(torch.randn(len(fan_in), outputs, 1) * 0.5)
        self.weight.data[:, :silent] = self.bias.data[:, :silent] = 0.0

    def forward(self, features: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, self.weight, features)


class Ensemble(Network):
    """For each member, a Gaussian mixture for the standard residual, given the parents."""

    cells: Tensor
    needed: Tensor
    leading: Tensor
    """The first member of each target."""
    matrix: Tensor
    shift: Tensor
    low: Tensor
    high: Tensor
    floor: Tensor

    def __init__(self, inputs: Inputs, start: LinearStart, hidden: Sequence[int]) -> None:
        super().__init__()
        self.inputs, self.start = inputs, start
        self.history = inputs.history
        self.members = len(inputs)
        for name, (columns, lags) in (
            ("cells", (inputs.columns, inputs.lags)),
            ("needed", inputs.needed),
        ):
            flat = columns * (self.history + 1) + self.history - lags
            self.register_buffer(name, torch.tensor(flat), persistent=False)
        for name, array in (
            ("matrix", start.matrix),
            ("shift", start.shift),
            ("low", start.low[:, :-1] - _MARGIN),
            ("high", start.high[:, :-1] + _MARGIN),
            ("floor", start.floor[:, None]),
        ):
            self.register_buffer(name, torch.tensor(array, dtype=torch.float32), persistent=False)
        leading = np.unique(inputs.targets, return_index=True)[1]
        self.register_buffer("leading", torch.tensor(leading), persistent=False)
        layers = [Stacked(inputs.counts, inputs.columns.shape[1] - 1, hidden[0])]
        layers += [self.layer(*sizes) for sizes in pairwise(hidden)]
        self.trunk = nn.Sequential(*(part for layer in layers for part in (layer, nn.SiLU())))

    def layer(self, width: int, outputs: int, silent: int = 0) -> Stacked:
        return Stacked(np.full(self.members, width), width, outputs, silent)

    @abstractmethod
    def mixture(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Log weights, means and deviations, which broadcast to [members, components, rows]."""

    def objective(self, features: Tensor, target: Tensor) -> Tensor:
        """[members, rows], what training lowers. ``target`` is [members, 1, rows]."""
        return _surprise(target, *self.mixture(features))

    def rebuild(self, features: Tensor, target: Tensor) -> Tensor:
        """[members, rows], the network's reconstruction of the target."""
        log_weights, means, _ = self.mixture(features)
        return (log_weights.exp() * means).sum(dim=1)

    def deviation(self, log_deviation: Tensor) -> Tensor:
        return torch.hypot(log_deviation.clamp(-8.0, 4.0).exp(), self.floor)

    def _mapped(self, windows: Tensor) -> Tensor:
        """[members, width + 1, rows]: the whitened parents, and last the standard residual."""
        device = windows.device.type
        exact = torch.amp.is_autocast_available(device)
        # A residual is a small difference of large numbers, which half precision would lose.
        with torch.autocast(device, enabled=False) if exact else nullcontext():
            return torch.baddbmm(self.shift, self.matrix, _gather(windows, self.cells))

    def predict(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Each target's expected value and -log density in prepared units, as [rows, members]."""
        mapped = self._mapped(windows)
        target, precision = mapped[:, -1:], self.matrix[:, -1, -1:]
        log_weights, means, deviations = self.mixture(self._features(mapped[:, :-1]))
        residual = (target[:, 0] - (log_weights.exp() * means).sum(dim=1)) / precision
        surprise = _surprise(target, log_weights, means, deviations) - precision.log()
        return (_gather(windows, self.cells[:, -1:])[:, 0] - residual).T, surprise.T

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        mapped = self._mapped(windows)
        scorable = _gather(seen.to(mapped.dtype), self.needed).amin(dim=1)
        target = mapped[:, -1:].clamp(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        losses = self.objective(self._features(mapped[:, :-1]), target)
        return (losses * scorable).sum(dim=1) / scorable.sum(dim=1).clamp(min=1.0)

    def _features(self, parents: Tensor) -> Tensor:
        return self.trunk(parents.clamp(self.low, self.high))

    def score(self, parents: Array, residual: Array, rebuild: bool = False) -> tuple[Array, Array]:
        """-log density of each standard residual, and its mean or else its reconstruction."""
        method = self._rebuilt if rebuild else self._scored
        found = np.empty((2, *residual.shape))
        step = max(1, block_size(_BLOCK) // self.members)
        for at in range(0, residual.shape[1], step):
            rows = slice(at, at + step)
            found[..., rows] = self.run(method, parents[..., rows], residual[:, None, rows])
        return found[0], found[1]

    def _scored(self, parents: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        log_weights, means, deviations = self.mixture(self._features(parents))
        centre = (log_weights.exp() * means).sum(dim=1)
        return _surprise(target, log_weights, means, deviations), centre

    def _rebuilt(self, parents: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        centre = self.rebuild(self._features(parents), target)
        return torch.full_like(centre, math.nan), centre


def gaussian_surprise(target: Tensor, mean: Tensor, deviation: Tensor) -> Tensor:
    return 0.5 * ((target - mean) / deviation).square() + deviation.log() + HALF_LOG_TAU


def _surprise(target: Tensor, log_weights: Tensor, means: Tensor, deviations: Tensor) -> Tensor:
    return -torch.logsumexp(log_weights - gaussian_surprise(target, means, deviations), dim=1)


def _gather(windows: Tensor, cells: Tensor) -> Tensor:
    """[members, cells, rows] from [rows, history + 1, columns]."""
    flat = windows.permute(2, 1, 0).contiguous().flatten(0, 1)
    return flat.index_select(0, cells.flatten()).unflatten(0, cells.shape)
