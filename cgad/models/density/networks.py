"""The neural mechanisms. Untrained, the CVAE and the MLP are the linear Gaussian one."""

import math
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from cgad.config.mechanisms import MechanismsConfig
from cgad.models.density.ensemble import Ensemble, Stacked, gaussian_surprise
from cgad.models.density.inputs import WINDOW, Inputs
from cgad.models.density.start import LinearStart
from cgad.models.network import seeded

_CODER = 8
"""The width of the encoder's and the decoder's own layer."""
_CARRIED = 0.8
"""How much of the residual's deviation the first latent carries at the start. From zero the
posterior would stay collapsed, and the density a single Gaussian."""
_FAR = 8.0
_CHANNELS, _KERNEL, _POOL = 8, 2, 4
"""A convolution's filters, their length in rows, and the rows to a pooled stretch. Two rows show
a level and a step, and the dense layer sees to longer shapes."""
_LOG_REST = 0.5 * math.log(1 - _CARRIED**2)


class Cvae(Ensemble):
    """A conditional VAE, trained on the evidence lower bound and scored without its encoder.

    The encoder could pass an anomalous value through the latent variable, so the density is the
    decoder's, integrated over the prior at fixed points. Encoder and decoder share the layers
    that read the parents, and the latent enters after them, which makes each point cheap.
    """

    first: Tensor
    points: Tensor
    log_weights: Tensor

    def __init__(self, inputs: Inputs, start: LinearStart, config: MechanismsConfig) -> None:
        super().__init__(inputs, start, config.hidden)
        self.latent = config.latent
        self.head = self.layer(config.hidden[-1], 2 + 2 * _CODER, silent=2)
        self.encoder_in = self.layer(1, _CODER)
        self.encoder_out = self.layer(_CODER, 2 * self.latent, silent=2 * self.latent)
        self.encoder_out.bias.data[:, self.latent] = _LOG_REST
        self.register_buffer("first", torch.eye(self.latent, 1), persistent=False)
        self.decoder_in = self.layer(self.latent, _CODER)
        self.decoder_out = self.layer(_CODER, 2, silent=2)
        points, log_weights = quadrature(self.latent, config.components)
        self.register_buffer("points", points.repeat(self.members, 1, 1))
        self.register_buffer("log_weights", log_weights[:, None].repeat(self.members, 1, 1))

    def _read(self, features: Tensor) -> tuple[Tensor, ...]:
        """The target's rough mean and deviation, and the encoder's and decoder's context."""
        mean, log_deviation, *contexts = self.head(features).split([1, 1, _CODER, _CODER], dim=1)
        return mean, log_deviation.clamp(-6.0, 4.0).exp(), *contexts

    def _encode(self, read: tuple[Tensor, ...], target: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior's mean and log deviation, each [members, latent, rows]."""
        mean, deviation, context, _ = read
        error = ((target - mean) / deviation).clamp(-_FAR, _FAR)
        code = self.encoder_out(torch.relu(context + self.encoder_in(error)))
        centre, log_spread = code.chunk(2, dim=1)
        return centre + _CARRIED * self.first * error, log_spread.clamp(-6.0, 2.0)

    def _decode(self, read: tuple[Tensor, ...], latent: Tensor) -> tuple[Tensor, Tensor]:
        """Means and deviations [members, draws, rows] for [members, latent, draws, rows or 1]."""
        mean, deviation, _, context = read
        lifted = self.decoder_in(latent.flatten(2)).unflatten(2, latent.shape[2:])
        layer = torch.relu_(context[:, :, None] + lifted)
        move, stretch = self.decoder_out(layer.flatten(2)).unflatten(2, layer.shape[2:]).unbind(1)
        means = mean + deviation * (_CARRIED * latent[:, 0] + move)
        return means, self.deviation(deviation.log() + _LOG_REST + stretch)

    def objective(self, features: Tensor, target: Tensor) -> Tensor:
        read = self._read(features)
        centre, log_spread = self._encode(read, target)
        spread = log_spread.exp()
        if self.training:
            noise = torch.randn_like(centre)[:, :, None]
        else:  # Sigma points have the noise's first two moments and need no random numbers.
            axes = torch.eye(self.latent, device=centre.device) * self.latent**0.5
            noise = torch.cat([axes, -axes], dim=1)[:, :, None]
        decoded = self._decode(read, centre[:, :, None] + spread[:, :, None] * noise)
        divergence = 0.5 * (centre.square() + spread.square() - 1.0) - log_spread
        return gaussian_surprise(target, *decoded).mean(dim=1) + divergence.sum(dim=1)

    def mixture(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.log_weights, *self._decode(self._read(features), self.points[..., None])

    def rebuild(self, features: Tensor, target: Tensor) -> Tensor:
        read = self._read(features)
        return self._decode(read, self._encode(read, target)[0][:, :, None])[0][:, 0]


class Mlp(Ensemble):
    """A learnt mean with Gaussian noise of one size."""

    def __init__(self, inputs: Inputs, start: LinearStart, config: MechanismsConfig) -> None:
        super().__init__(inputs, start, config.hidden)
        self.head = self.layer(config.hidden[-1], 1, silent=1)
        self.log_deviation = torch.nn.Parameter(torch.zeros(self.members, 1, 1))

    def mixture(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        # A lone parameter moves by one learning rate a step; the factor lets it keep up.
        deviation = self.deviation(4.0 * self.log_deviation)
        return torch.zeros_like(deviation), self.head(features), deviation


class Convolution(Mlp):
    """A causal temporal convolution over ``WINDOW`` rows of each parent, given latest first.

    Each filter is pooled to its maximum over the latest 4, 8, ... rows, which tells that something
    happened lately whenever it did: a peak, a jump, a range. The dense layers read that beside
    the rows themselves, which carry a response of any shape.
    """

    def __init__(self, inputs: Inputs, start: LinearStart, config: MechanismsConfig) -> None:
        super().__init__(inputs, start, config)
        parents = (inputs.columns.shape[1] - 1) // WINDOW
        self.filters = Stacked(inputs.counts // WINDOW * _KERNEL, parents * _KERNEL, _CHANNELS)
        self.pooled = self.layer(_CHANNELS * WINDOW // _POOL, config.hidden[0])
        # Most cells of a window do not matter, and a random weight on them must be unlearnt.
        next(self.trunk.parameters()).data *= 0.1

    def _features(self, parents: Tensor) -> Tensor:
        cells = parents.clamp(self.low, self.high)
        windows = cells.unflatten(1, (-1, WINDOW))
        padded = torch.cat([windows, *[windows[:, :, -1:]] * (_KERNEL - 1)], dim=2)
        taps = [padded[:, :, back : back + WINDOW] for back in range(_KERNEL)]
        filtered = self.filters(torch.cat(taps, dim=1).flatten(2))
        stretches = filtered.unflatten(2, (WINDOW // _POOL, _POOL, -1)).amax(dim=3)
        peaks = torch.stack(list(accumulate(stretches.unbind(2), torch.maximum)), dim=2)
        first, *others = self.trunk
        features: Tensor = first(cells) + self.pooled(peaks.flatten(1, 2))
        for layer in others:
            features = layer(features)
        return features


class Kmn(Ensemble):
    """A kernel mixture network: the parents weigh kernels that are fixed along the residual."""

    centres: Tensor

    def __init__(self, inputs: Inputs, start: LinearStart, config: MechanismsConfig) -> None:
        super().__init__(inputs, start, config.hidden)
        # Even on an asinh scale: close together in the bulk, and still reaching the extremes.
        ends = np.arcsinh([np.minimum(start.low[:, -1], -3), np.maximum(start.high[:, -1], 3)])
        centres = np.sinh(np.linspace(ends[0], ends[1], config.components, axis=1))
        gaps = np.gradient(centres, axis=1)
        self.register_buffer("centres", torch.tensor(centres).float())
        self.log_deviation = torch.nn.Parameter(torch.tensor(np.log(gaps)).float())
        self.head = self.layer(config.hidden[-1], config.components, silent=config.components)
        self.head.bias.data += torch.tensor(np.log(gaps) - np.minimum(centres**2 / 2, 10)).float()

    def mixture(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_weights = torch.log_softmax(self.head(features), dim=1)
        return log_weights, self.centres, self.deviation(self.log_deviation)


def quadrature(size: int, count: int) -> tuple[Tensor, Tensor]:
    """Points [size, count] and log weights [count] for a mean over the standard normal.

    They are Sobol points, spread wider along the first axis to reach its tails, and weighted back.
    Each axis is then given exactly mean 0 and variance 1.
    """
    cube = torch.quasirandom.SobolEngine(size).draw(count).T
    ranks = cube.argsort(dim=1).argsort(dim=1)
    normal = torch.special.ndtri((ranks + 0.5) / count)
    points = torch.cat([2.0 * normal[:1], normal[1:]])
    weights = torch.softmax(0.5 * (normal[0].square() - points[0].square()), dim=0)
    points = points - (points @ weights)[:, None]
    return points / (points.square() @ weights).sqrt()[:, None], weights.log()


def create_network(
    inputs: Inputs, start: LinearStart, config: MechanismsConfig, seed: int = 0
) -> Ensemble:
    """An untrained ensemble, made without touching torch's global random state."""
    kinds: dict[str, type[Cvae | Mlp | Kmn]] = {"cvae": Cvae, "mlp": Mlp, "kmn": Kmn}
    with seeded(seed):
        return kinds[config.mechanism](inputs, start, config)
