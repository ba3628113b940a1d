"""What the training machinery needs from a neural network."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from cgad.series import Tree


class Network(nn.Module, ABC):
    """Plain torch mathematics, driven by one shared LightningModule."""

    history: int
    """How many rows before the current one a window holds."""

    @abstractmethod
    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        """The mean loss of [batch, history + 1, signals] windows, oldest row first.

        ``seen`` masks the observed cells. An ensemble of independent members returns one loss
        per member, and gives every parameter the members as its first axis, so that each
        member can keep its own best epoch. Any other network returns a scalar.
        In evaluation mode the loss draws no random numbers.
        """

    def dump(self) -> Tree:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def load(self, tree: Tree) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in tree.items()})
        self.eval()
