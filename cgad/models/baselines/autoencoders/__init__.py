"""The autoencoder baselines, which model all signals jointly and use no graph."""

import math
from dataclasses import replace

import numpy as np

from cgad.config.neural import AeConfig, AutoencoderConfig, VaeConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array
from cgad.models.baselines.autoencoders.plain import Autoencoder
from cgad.models.baselines.autoencoders.variational import LstmVae, Vae
from cgad.models.baselines.joint import VARIANCE_FLOOR
from cgad.models.network import JointNetwork, JointNetworkModel

__all__ = ["AutoencoderModel", "build_autoencoder"]


def build_autoencoder(config: AutoencoderConfig, columns: Array) -> JointNetwork:
    """An untrained network over the signals at these positions. Call it under ``seeded``."""
    latent = config.latent or math.ceil(len(columns) / 4)
    if isinstance(config, AeConfig):
        return Autoencoder(columns, config.window, latent, config.layers)
    if isinstance(config, VaeConfig):
        return Vae(columns, config.window, latent, config.layers, config.samples)
    return LstmVae(columns, config.window, latent, config.hidden, config.samples)


class AutoencoderModel(JointNetworkModel):
    """The network's own row score, with each signal's reconstruction error as its evidence."""

    def build(self) -> JointNetwork:
        return build_autoencoder(self.config, self.columns)

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        """The network does not see constant signals, so their moves are added to its score."""
        evidence = super().evidence(windows, seen, age)
        moves = (windows[:, -1] * seen[:, -1])[:, ~self.signals.varying]
        score = np.square(moves).sum(axis=1) / (2 * VARIANCE_FLOOR)
        return replace(evidence, row=score if evidence.row is None else score + evidence.row)
