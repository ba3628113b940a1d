"""The plain autoencoder, and the steadily compressing layers that the VAE shares."""

from itertools import pairwise

import numpy as np
from torch import Tensor, nn

from cgad.core.series import Array
from cgad.models.network import JointNetwork


def steady_widths(inputs: int, latent: int, layers: int) -> list[int]:
    """Layer widths from input to code, changing by one factor (Heppel et al. 2024)."""
    return [round(width) for width in np.geomspace(inputs, latent, layers + 2)]


def perceptron(widths: list[int]) -> nn.Sequential:
    """Linear layers with ELU between them, since a narrow layer of ReLUs easily dies."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.ELU()]
    return nn.Sequential(*layers[:-1])


class Autoencoder(JointNetwork):
    """Scored by the mean squared error of a window's observed cells."""

    def __init__(self, columns: Array, window: int, latent: int, layers: int) -> None:
        super().__init__(columns, window - 1)
        widths = steady_widths(window * len(columns), latent, layers)
        self.encoder = perceptron(widths)
        self.decoder = perceptron(widths[::-1])

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        return self.score(windows, seen)[1].mean()

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        windows, seen = self.own(windows, seen)
        rebuilt = self.decoder(self.encoder(windows.flatten(1))).view_as(windows)
        squares = ((windows - rebuilt).square() * seen).sum((1, 2))
        return rebuilt[:, -1], squares / seen.sum((1, 2)).clamp(min=1)
