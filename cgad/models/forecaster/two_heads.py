"""The forecaster with a second head, which predicts each signal from its parents alone."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from cgad.config.neural import ForecasterConfig
from cgad.core.series import Array, Runs
from cgad.models.base import LARGEST
from cgad.models.forecaster.causal import CausalForecaster, gated
from cgad.models.linear.regression import MOST_CANDIDATES, MOST_INPUTS
from cgad.models.network import JointNetwork
from cgad.stats.stacked import StackedRegressions

MOST_PARENTS = 8
"""The strongest links into a signal that get a convolution. Least squares sees them all."""
_RECENT, _EARLIER = 2, 0.1
"""The latest rows of a parent start with full weight, and the others with this share. Most of a
window does not matter, and a random weight there must be unlearnt."""
HUBER = 3.0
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
        """[signals, rows, windows] to a value for each head, [signals, 2, windows]."""
        cells = windows.flatten(1).index_select(0, self.parents.flatten())  # Quicker when flat.
        cells = cells.view(len(windows), -1, windows.shape[2])
        return self.heads @ gated(self.kernels * self.mask, self.bias, cells)


class TwoHeadForecaster(JointNetwork):
    """Each head is a regression, plus what the convolutions add in units of its residual.

    The first head has the forecast from the earlier rows and the links' messages, the second the
    messages alone. Untrained, both add nothing. The regressions are 0 until ``start_from``.
    """

    stretch = 8
    """Chosen on simulations, where 8 stretches a step learnt as well as 32 separate windows."""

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
        self.forecaster = CausalForecaster(config, strengths)
        for weight in self.forecaster.out.parameters():
            nn.init.zeros_(weight)
        self.links = LinkConvolution(strengths * config.gcn, self.window + 1, config.channels)
        # A regression keeps more than MOST_INPUTS only if all are the signal's own past.
        inputs = (2, signals, min((reach + 1) * signals, max(MOST_INPUTS, reach), MOST_CANDIDATES))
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
        cells = np.searchsorted(columns, sources) * (self.history + 1) + self.history - lags
        weights, used = regressions.weights[at], slice(cells.shape[-1])
        intercepts = (weights * regressions.mean[at]).sum(axis=-1)
        self.cells[:, plain, used] = torch.tensor(cells)
        self.slopes[:, plain, used] = torch.tensor(-weights[..., 1:]).float()
        self.intercepts[:, plain] = torch.tensor(intercepts).float()
        self.scales[:, plain] = torch.tensor(np.sqrt(regressions.variances[at])).float()
        limits = np.array([data.values.min(axis=0), data.values.max(axis=0)])
        self.limits[:] = torch.tensor(limits[:, columns])

    def forward(self, rows: Tensor) -> Tensor:
        """[batch, history + n, columns] to both predictions of the last n rows.

        They are [batch, n, 2, columns]. The convolutions get rows cut to the training range, so
        only the regressions extrapolate.
        """
        windows = _windows(rows, self.history)
        recent = rows[:, self.history - self.window :].clamp(*self.limits.unbind())
        forecast = self.forecaster(recent[:, :-1].transpose(0, 1).contiguous())
        forecast = functional.pad(forecast.flatten(0, 1).T[:, None], (0, 0, 0, 1))
        added = forecast + self.links(_windows(recent, self.window))
        linear = (self.slopes[..., None, :] @ self._inputs(windows))[..., 0, :]
        both = linear + self.intercepts[..., None] + self.scales[..., None] * added.transpose(0, 1)
        return _by_row(both, rows)

    def _inputs(self, windows: Tensor) -> Tensor:
        """The cells that the regressions read, [2, columns, inputs, windows]."""
        cells = windows.flatten(0, 1).index_select(0, self.cells.flatten())
        return cells.unflatten(0, self.cells.shape)

    def predict(self, rows: Tensor) -> Tensor:
        """``forward`` for one stretch of all signals."""
        predictions: Tensor = self(rows[None, :, self.columns])[0]
        return predictions

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        """The mean over every row that has ``history`` rows before it."""
        rows, seen = windows[..., self.columns], seen[..., self.columns]
        errors = (self(rows) - rows[:, self.history :, None]) / self.scales
        known = _windows(seen, self.history)
        complete = (self._inputs(known) | (self.slopes == 0)[..., None]).all(dim=2)
        counted = _by_row(complete & known[:, -1] & known[:, :-1].any(dim=1), rows)
        losses = functional.huber_loss(errors, torch.zeros_like(errors), "none", HUBER)
        return (2 * losses * counted).mean()

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, None]:
        return self(self.own(windows, seen)[0])[:, 0, 0], None


def _windows(rows: Tensor, history: int) -> Tensor:
    """[batch, history + n, signals] as its windows, [signals, history + 1, n * batch]."""
    by_signal = rows.permute(2, 1, 0).contiguous()
    return by_signal.unfold(1, history + 1, 1).permute(0, 3, 1, 2).contiguous().flatten(2)


def _by_row(values: Tensor, rows: Tensor) -> Tensor:
    """[2, signals, n * batch] for the windows of these rows, as [batch, n, 2, signals]."""
    return values.unflatten(2, (-1, rows.shape[0])).permute(3, 2, 0, 1)
