"""What the training machinery needs from a neural network, and the model around a single one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cgad.core.device import scoring_device
from cgad.core.evidence import Evidence
from cgad.core.process_state import torch_lock
from cgad.core.series import Array, Signals, StateDict
from cgad.graph import Graph
from cgad.models.base import LARGEST, Job, WindowModel


class Network(nn.Module, ABC):
    """Plain torch mathematics, driven by one shared LightningModule."""

    history: int
    """How many rows before the current one a window holds."""
    stretch: int = 1
    """How many windows that follow each other it would train on at once, to share their work.
    They then come as one longer window."""
    _placed = "cpu"

    @abstractmethod
    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        """The mean loss of [batch, history + 1, signals] windows, oldest row first.

        With a ``stretch`` they may be longer, and each row after the history counts.
        ``seen`` masks the observed cells. An ensemble of independent members returns one loss
        per member, and gives every parameter the members as its first axis, so that each
        member can keep its own best epoch. Any other network returns a scalar.
        In evaluation mode the loss draws no random numbers.
        """

    def run(self, method: Callable[..., Any], *arrays: Array) -> tuple[Any, ...]:
        """What one of its methods gives for these arrays, worked out on the scoring device.

        The result is a tuple of arrays, with None where the method gave None.
        """
        device = scoring_device()
        if device != self._placed:
            self.to(device)
            self._placed = device
        with torch.inference_mode():
            found = method(*(torch.tensor(array, device=device) for array in arrays))
        parts = found if isinstance(found, tuple) else (found,)
        return tuple(None if part is None else part.cpu().numpy() for part in parts)

    def to_numpy(self) -> StateDict:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def from_numpy(self, stored: StateDict) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in stored.items()})
        self.eval()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw initial weights from ``seed``, leaving the caller's random state as it was."""
    with torch_lock, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


class JointNetwork(Network):
    """One network for several signals."""

    columns: Tensor

    def __init__(self, columns: Array, history: int) -> None:
        super().__init__()
        self.history = history
        self.register_buffer("columns", torch.tensor(columns, dtype=torch.long), persistent=False)

    def own(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """This network's rows and columns of windows that may be longer, and hold all signals."""
        rows = slice(-self.history - 1, None)
        return windows[:, rows, self.columns], seen[:, rows, self.columns]

    @abstractmethod
    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, Tensor | None]:
        """The expected last rows, [batch, columns], and the network's own score, if it has one."""


class JointNetworkModel(WindowModel):
    """A model that is one network over the signals that varied in training.

    It scores in double precision, so that a score does not depend on how rows are batched.
    """

    block, on_device = 128, True

    def __init__(self, config: Any, signals: Signals, graph: Graph) -> None:
        super().__init__(config, signals, graph)
        self.columns = np.flatnonzero(signals.varying)
        self.network: JointNetwork | None = None

    @abstractmethod
    def build(self) -> JointNetwork:
        """An untrained network over ``self.columns``."""

    @property
    def history(self) -> int:
        return self.network.history if self.network else 0

    def fit(self, job: Job) -> None:
        if len(self.columns):
            with seeded(job.config.seed):
                network = self.build()
            self.train(network, job)

    def train(self, network: JointNetwork, job: Job) -> None:
        """Train this network, and score with it from now on."""
        job.train(network, job.data, job.held_out, self.config.kind.replace("_", "-"))
        self.network = network.double().eval()

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        expected, row = np.zeros_like(windows[:, -1]), None
        if self.network:
            bounded = windows.clip(-LARGEST, LARGEST)
            expected[:, self.columns], row = self.network.run(self.network.score, bounded, seen)
        return Evidence((windows[:, -1] - expected)[:, None], expected, row)

    def state_dict(self) -> StateDict:
        return {"network": self.network.to_numpy() if self.network else {}}

    def load(self, stored: StateDict) -> None:
        if len(self.columns):
            with seeded(0):
                self.network = self.build().double()
            self.network.from_numpy(stored["network"])
