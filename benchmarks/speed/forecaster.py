"""Training steps of both forecasters, each beside the same network in the plain layout.

Both sides start from the same weights, and take the same steps of Adam on the same windows, in
batches of the preset's size. `te-gcn` gets its windows as stretches, as in training. Its peer is
timed on the windows one by one, and again on the stretches, which tells apart the two gains.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.speed.plain_forecaster import PlainForecaster, PlainTwoHeads
from benchmarks.speed.timing import Comparison, timed
from cgad.config import load_config
from cgad.core.series import Array
from cgad.models.forecaster.network import Forecaster
from cgad.models.forecaster.two_heads import HUBER, TwoHeadForecaster
from cgad.models.network import Network, seeded

SIGNALS, STEPS = 38, 40
DENSITY = 0.1
"""The share of possible links, as in the transfer-entropy graph of SMD machine-1-2."""
TARGET = 8
PEER = "sparse GCNConv and separate convolutions"

Training = Callable[[], Array]


def _train(start: nn.Module, loss_of: Callable[[Any, Tensor], Tensor], batches: Tensor) -> Array:
    network = copy.deepcopy(start)
    optimiser = torch.optim.Adam(network.parameters(), lr=1e-3, fused=True)
    losses = []
    for windows in batches:
        optimiser.zero_grad()
        loss = loss_of(network, windows)
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    return np.array(losses)


def _own_loss(network: Network, windows: Tensor) -> Tensor:
    return network.loss(windows, torch.ones_like(windows, dtype=torch.bool))


def _squared_error(network: nn.Module, windows: Tensor) -> Tensor:
    return functional.mse_loss(network(windows[:, :-1]), windows[:, -1])


def _huber(network: PlainTwoHeads, rows: Tensor) -> Tensor:
    errors = (network(rows) - rows[:, network.history :, None]) / network.scales
    return 2 * functional.huber_loss(errors, torch.zeros_like(errors), delta=HUBER)


def _by_turns(
    path: str, ours: Training, *peers: tuple[str, Training, float | None]
) -> list[Comparison]:
    """Taking turns gives all the same warm allocator, which the first to run would lack."""
    rounds = [[timed(work) for work in (ours, *(peer[1] for peer in peers))] for _ in range(4)]
    (seconds, losses), *others = (
        min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)
    )
    rows = []
    for (name, _, target), (peer_seconds, peer_losses) in zip(peers, others, strict=True):
        np.testing.assert_allclose(losses, peer_losses, rtol=1e-4)
        same = f"losses of all {STEPS} steps within {np.abs(losses / peer_losses - 1).max():.0e}"
        rows.append(Comparison(path, name, seconds, peer_seconds, target, same))
    return rows


def _path(preset: str, strengths: Array, windows: int) -> str:
    sizes = f"{SIGNALS} signals, {np.count_nonzero(strengths)} links, {STEPS * windows:,} windows"
    return f"Training `{preset}` ({sizes})"


def _two_heads(strengths: Array) -> list[Comparison]:
    config: Any = load_config("te-gcn")
    size = config.training.batch_size
    with seeded(0):
        ours = TwoHeadForecaster(config.model, np.arange(SIGNALS), strengths, 2)
        plain = PlainTwoHeads(ours, strengths)
        shape = STEPS, size // ours.stretch, ours.history + ours.stretch, SIGNALS
        stretches = torch.randn(shape).cumsum(2) / 3
    windows = stretches.unfold(2, ours.history + 1, 1).flatten(1, 2).transpose(2, 3).contiguous()
    return _by_turns(
        _path("te-gcn", strengths, size),
        partial(_train, ours, _own_loss, stretches),
        (f"{PEER}, window by window", partial(_train, plain, _huber, windows), TARGET),
        ("the same, given the stretches too", partial(_train, plain, _huber, stretches), None),
    )


def _published(strengths: Array) -> list[Comparison]:
    config: Any = load_config("te-gcn-paper")
    size = config.training.batch_size
    with seeded(0):
        ours = Forecaster(config.model, np.arange(SIGNALS), strengths)
        plain = PlainForecaster(ours, strengths)
        windows = torch.randn(STEPS, size, ours.history + 1, SIGNALS).cumsum(2) / 3
    return _by_turns(
        _path("te-gcn-paper", strengths, size),
        partial(_train, ours, _squared_error, windows),
        (PEER, partial(_train, plain, _squared_error, windows), TARGET),
    )


def compare() -> list[Comparison]:
    rng = np.random.default_rng(0)
    strengths = rng.random((SIGNALS, SIGNALS)) * (rng.random((SIGNALS, SIGNALS)) < DENSITY)
    np.fill_diagonal(strengths, 0)
    return _two_heads(strengths) + _published(strengths)
