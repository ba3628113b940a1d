"""The forecaster with a second head, which predicts each signal from its parents alone."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from cgad.config.neural import ForecasterConfig
from cgad.core.series import Array, Runs
from cgad.models.base import LARGEST
from cgad.models.forecaster.network import Forecaster
from cgad.models.linear.regression import MOST_CANDIDATES
from cgad.models.network import JointNetwork
from cgad.stats.stacked import StackedRegressions

MOST_PARENTS = 8
"""The strongest links into a signal that get a convolution. Least squares sees them all."""
_RECENT, _EARLIER = 2, 0.1
"""The latest rows of a parent start with full weight, and the others with this share. Most of a
window does not matter, and a random weight there must be unlearnt."""
_HUBER = 3.0
"""In deviations: an error beyond this counts linearly, so that rare jumps do not rule the loss."""


class LinkConvolution(nn.Module):
    """Messages along the graph with no self-loops, and a temporal kernel for each link.

    A GCN's weights are shared by all links, so it cannot raise one child and lower another. One
    hop alone is taken, since in a cycle a second would bring a signal its own value back.
    """

    parents: Tensor
    mask: Tensor

    def __init__(self, strengths: Array, rows: int, channels: int) -> None:
        """``strengths`` is [sources, targets], and ``rows`` ends at the current one."""
        super().__init__()
        signals, counts = len(strengths), np.count_nonzero(strengths, axis=0)
        most = int(np.clip(counts.max(), 1, MOST_PARENTS))
        parents = np.argsort(-strengths.T.round(9), axis=1, kind="stable")[:, :most]
        linked = np.repeat(np.arange(most) < counts[:, None], rows, axis=1)
        self.register_buffer("parents", torch.tensor(parents), persistent=False)
        self.register_buffer("mask", torch.tensor(linked[:, None]).float(), persistent=False)
        taps = torch.where(torch.arange(rows) >= rows - _RECENT, 1.0, _EARLIER).repeat(most)
        spread = torch.tensor((_RECENT * counts.clip(1, most)) ** -0.5).float()[:, None, None]
        self.kernels = nn.Parameter(torch.randn(signals, 2 * channels, most * rows) * taps * spread)
        self.bias = nn.Parameter(torch.randn(signals, 2 * channels, 1) * 0.5)
        self.heads = nn.Parameter(torch.zeros(signals, 2, channels))

    def forward(self, windows: Tensor) -> Tensor:
        """[batch, rows, signals] to a value for each head, [batch, 2, signals]."""
        cells = windows.permute(2, 1, 0)[self.parents].flatten(1, 2)
        filtered, gate = torch.baddbmm(self.bias, self.kernels * self.mask, cells).chunk(2, dim=1)
        return (self.heads @ (filtered.tanh() * gate.sigmoid())).permute(2, 1, 0)


class TwoHeadForecaster(JointNetwork):
    """Each head is a regression, plus what the convolutions add in units of its residual.

    The first head has the forecast from the earlier rows and the links' messages, the second the
    messages alone. Untrained, both add nothing. The regressions are 0 until ``start_from``.
    """

    cells: Tensor
    slopes: Tensor
    intercepts: Tensor
    scales: Tensor
    limits: Tensor

    def __init__(
        self, config: ForecasterConfig, columns: Array, strengths: Array, reach: int
    ) -> None:
        """``reach`` is the longest lag that a regression may have."""
        super().__init__(columns, max(config.window, reach))
        self.window, signals = config.window, len(columns)
        self.forecaster = Forecaster(config, np.arange(signals), strengths)
        for weight in self.forecaster.head[-1].parameters():
            nn.init.zeros_(weight)
        self.links = LinkConvolution(strengths * config.gcn, self.window + 1, config.channels)
        inputs = (2, signals, min((reach + 1) * signals, MOST_CANDIDATES))
        self.register_buffer("cells", torch.zeros(inputs, dtype=torch.long))
        self.register_buffer("slopes", torch.zeros(inputs))
        self.register_buffer("intercepts", torch.zeros(2, signals))
        self.register_buffer("scales", torch.ones(2, signals))
        self.register_buffer("limits", torch.tensor([[-LARGEST], [LARGEST]]).repeat(1, signals))

    def start_from(self, regressions: StackedRegressions, data: Runs) -> None:
        """Take the regressions of the first two views, and the range of the training rows.

        An angle's regressions read terms on the circle and not signals, so its heads stay at 0.
        """
        columns, width = self.columns.numpy(), len(data.signals)
        plain = np.flatnonzero(data.signals.period[columns] == 0)
        at = columns[plain] + width * np.arange(2)[:, None]
        sources, lags = np.moveaxis(regressions.variables[at, 1:], -1, 0)
        cells = (self.history - lags) * len(columns) + np.searchsorted(columns, sources)
        weights, used = regressions.weights[at], slice(cells.shape[-1])
        intercepts = (weights * regressions.mean[at]).sum(axis=-1)
        self.cells[:, plain, used] = torch.tensor(cells)
        self.slopes[:, plain, used] = torch.tensor(-weights[..., 1:]).float()
        self.intercepts[:, plain] = torch.tensor(intercepts).float()
        self.scales[:, plain] = torch.tensor(np.sqrt(regressions.variances[at])).float()
        limits = np.array([data.values.min(axis=0), data.values.max(axis=0)])
        self.limits[:] = torch.tensor(limits[:, columns])

    def forward(self, windows: Tensor) -> Tensor:
        """[batch, history + 1, columns] to both predictions of the last row, [batch, 2, columns].

        The convolutions get rows cut to the training range, so only the regressions extrapolate.
        """
        recent = windows[:, -self.window - 1 :].clamp(*self.limits.unbind())
        forecast = functional.pad(self.forecaster(recent[:, :-1])[:, None], (0, 0, 0, 1))
        linear = (windows.flatten(1)[:, self.cells] * self.slopes).sum(dim=-1) + self.intercepts
        return linear + self.scales * (forecast + self.links(recent))

    def predict(self, windows: Tensor) -> Tensor:
        """``forward`` for windows that may be longer, and hold all signals."""
        predictions: Tensor = self(self.own(windows, windows)[0])
        return predictions

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        windows, seen = self.own(windows, seen)
        errors = (self(windows) - windows[:, -1:]) / self.scales
        counted = seen[:, -1:] & (seen.flatten(1)[:, self.cells] | (self.slopes == 0)).all(dim=-1)
        counted = counted & seen[:, :-1].any(dim=1, keepdim=True)
        losses = functional.huber_loss(errors, torch.zeros_like(errors), "none", _HUBER)
        return (2 * losses * counted).mean()

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, None]:
        return self.predict(windows)[:, 0], None
