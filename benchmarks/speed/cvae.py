"""An epoch of the stacked CVAEs against the same networks trained one after another."""

import numpy as np
import torch

from benchmarks.speed.timing import Comparison, timed
from cgad.config import load_config
from cgad.core.series import Runs
from cgad.models.density.inputs import Inputs, noise_floor
from cgad.models.density.networks import create_network
from cgad.models.density.start import LinearStart
from cgad.training.process_group import train_network

ROWS, SIGNALS = 28_000, 38


def _plant() -> tuple[Runs, Inputs]:
    """Each signal is a saturating function of two to six signals before it."""
    random = np.random.default_rng(0)
    values = 0.3 * random.normal(size=(ROWS, SIGNALS))
    parents = []
    for target in range(SIGNALS):
        sources = random.permutation(target)[: random.integers(2, 7)]
        values[:, target] += np.tanh(2 * values[:, sources]) @ random.normal(size=len(sources))
        parents.append([(target, 1), *((source, 0) for source in sources)])
    return Runs.from_arrays([values]), Inputs.of(range(SIGNALS), parents)


def compare() -> list[Comparison]:
    config = load_config("cvae-paper", {"training.epochs": 1})
    data, inputs = _plant()
    held_out = np.arange(ROWS) >= 0.75 * ROWS
    start = LinearStart.fit(inputs, data, ~held_out, noise_floor(data.signals))
    stacked = create_network(inputs, start, config.model)
    singles = []
    for member in np.arange(SIGNALS)[:, None]:
        singles.append(create_network(inputs[member], start[member], config.model))
        singles[-1].from_numpy({name: array[member] for name, array in stacked.to_numpy().items()})

    def train(networks: list) -> None:
        for network in networks:
            train_network(config, network, data, held_out, "cvae")

    windows = torch.tensor(data.values[held_out]).float().unfold(0, 2, 1).transpose(1, 2)

    @torch.no_grad()
    def losses(networks: list) -> torch.Tensor:
        return torch.cat([net.eval().loss(windows, windows.isfinite()) for net in networks])

    before = losses([stacked])
    torch.testing.assert_close(losses(singles), before)
    train([create_network(inputs, start, config.model)])  # Warms up the Trainer.
    ours, _ = timed(lambda: train([stacked]))
    peer, _ = timed(lambda: train(singles))
    # The weights and batches are the same, but each side draws its own latent noise.
    gains = [(before - losses(side)).mean().item() for side in ([stacked], singles)]
    np.testing.assert_allclose(*gains, rtol=0.1)
    agreement = "equal losses at the start; the epoch gains {:.3f} and {:.3f} nats".format(*gains)
    path = f"CVAE ensemble epoch ({SIGNALS} signals)"
    return [Comparison(path, "the same networks one by one", ours, peer, 5, agreement)]
