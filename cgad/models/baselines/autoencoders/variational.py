"""Variational autoencoders with Gaussian decoders, scored by importance sampling."""

import math

import torch
from torch import Tensor, nn
from torch.distributions import Normal, kl_divergence
from torch.nn import functional

from cgad.core.series import Array
from cgad.models.baselines.autoencoders.plain import perceptron, steady_widths
from cgad.models.baselines.joint import VARIANCE_FLOOR
from cgad.models.network import JointNetwork

_LEAST_SCALE = math.sqrt(VARIANCE_FLOOR)


def _gaussian(output: Tensor) -> Normal:
    """Read the two halves of a layer's output as mean and scale, in at least single precision."""
    mean, raw = output.to(torch.promote_types(output.dtype, torch.float32)).chunk(2, dim=-1)
    return Normal(mean, _LEAST_SCALE + functional.softplus(raw), validate_args=False)


def _prior(like: Tensor) -> Normal:
    return Normal(like.new_zeros(()), like.new_ones(()), validate_args=False)


class _Variational(JointNetwork):
    """Outside training the code is drawn with fixed noise, which is stored with the weights."""

    draws: Tensor

    def __init__(self, columns: Array, window: int, latent: int, samples: int) -> None:
        super().__init__(columns, window - 1)
        self.register_buffer("draws", torch.randn(samples, latent))

    def sample(self, posterior: Normal) -> Tensor:
        """One code for each of the posterior's."""
        if self.training:
            return posterior.rsample()
        turn = torch.arange(posterior.loc[..., 0].numel(), device=self.draws.device)
        noise = self.draws[turn % len(self.draws)].view_as(posterior.loc)
        return posterior.loc + posterior.scale * noise

    def codes(self, posterior: Normal) -> Tensor:
        """[samples, batch, latent], from a [batch, latent] posterior."""
        return posterior.loc + posterior.scale * self.draws[:, None]

    def nll(self, posterior: Normal, codes: Tensor, log_likelihood: Tensor) -> Tensor:
        """-log p(x), from log p(x | code) as [samples, batch]."""
        weights = (_prior(codes).log_prob(codes) - posterior.log_prob(codes)).sum(-1)
        return math.log(len(codes)) - torch.logsumexp(log_likelihood + weights, dim=0)

    def elbo_loss(self, posterior: Normal, decoded: Normal, values: Tensor, seen: Tensor) -> Tensor:
        """The negative evidence lower bound, per cell."""
        divergence = kl_divergence(posterior, _prior(posterior.loc)).sum()
        return (divergence - (decoded.log_prob(values) * seen).sum()) / values.numel()


class Vae(_Variational):
    """Encodes a whole window as one code."""

    def __init__(self, columns: Array, window: int, latent: int, layers: int, samples: int) -> None:
        super().__init__(columns, window, latent, samples)
        inputs, *hidden, _ = steady_widths(window * len(columns), latent, layers)
        self.encoder = perceptron([inputs, *hidden, 2 * latent])
        self.decoder = perceptron([latent, *reversed(hidden), 2 * inputs])

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        values, seen = (part.flatten(1) for part in self.own(windows, seen))
        posterior = _gaussian(self.encoder(values))
        return self.elbo_loss(
            posterior, _gaussian(self.decoder(self.sample(posterior))), values, seen
        )

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        values, seen = (part.flatten(1) for part in self.own(windows, seen))
        posterior = _gaussian(self.encoder(values))
        codes = self.codes(posterior)
        decoded = _gaussian(self.decoder(codes))
        score = self.nll(posterior, codes, (decoded.log_prob(values) * seen).sum(-1))
        return decoded.loc[..., -len(self.columns) :].mean(0), score


class LstmVae(_Variational):
    """Gives each row of a window a code, with an LSTM on either side of the codes.

    The score is that of the last row, with the earlier codes held at their means.
    """

    def __init__(self, columns: Array, window: int, latent: int, hidden: int, samples: int) -> None:
        super().__init__(columns, window, latent, samples)
        self.encoder = nn.LSTM(len(columns), hidden, batch_first=True)
        self.to_code = nn.Linear(hidden, 2 * latent)
        self.decoder = nn.LSTM(latent, hidden, batch_first=True)
        self.to_row = nn.Linear(hidden, 2 * len(columns))

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        windows, seen = self.own(windows, seen)
        posterior = _gaussian(self.to_code(self.encoder(windows)[0]))
        decoded = _gaussian(self.to_row(self.decoder(self.sample(posterior))[0]))
        return self.elbo_loss(posterior, decoded, windows, seen)

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        windows, seen = self.own(windows, seen)
        encoded = self.to_code(self.encoder(windows)[0])
        posterior = _gaussian(encoded[:, -1])
        codes = self.codes(posterior)
        state = None
        if self.history:
            _, earlier = self.decoder(_gaussian(encoded[:, :-1]).loc)
            state = tuple(part.repeat(1, len(codes), 1) for part in earlier)
        output, _ = self.decoder(codes.flatten(0, 1)[:, None], state)
        decoded = _gaussian(self.to_row(output.view(*codes.shape[:2], -1)))
        log_likelihood = (decoded.log_prob(windows[:, -1]) * seen[:, -1]).sum(-1)
        return decoded.loc.mean(0), self.nll(posterior, codes, log_likelihood)
