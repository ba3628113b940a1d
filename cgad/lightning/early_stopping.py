"""Early stopping, with each member of an ensemble keeping its own best epoch."""

import math
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from cgad.lightning.module import NetworkModule


class BestEpoch(Callback):
    """Keeps the weights with the lowest held-out loss. The untrained start is epoch 0.

    A member that runs out of patience keeps what it has, so it ends just as it would have
    if trained alone. Training stops once every member has run out.
    """

    def __init__(self, patience: int) -> None:
        self.patience = patience
        self.weights: dict[str, Tensor] = {}
        self.loss = torch.tensor(math.inf)
        self.epoch = torch.tensor(0)
        self.history: list[dict[str, Any]] = []
        """A row of the log for each epoch."""

    @property
    def improved(self) -> bool:
        """Whether the latest epoch is some member's best."""
        return bool((self.epoch == len(self.history) - 1).any())

    @property
    def exhausted(self) -> bool:
        return bool((len(self.history) - 1 - self.epoch >= self.patience).all())

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, NetworkModule)
        epoch, loss = len(self.history), pl_module.take_loss("held_out")
        better = (loss < self.loss) & (epoch - self.epoch <= self.patience)
        self.loss = torch.where(better, loss, self.loss)
        self.epoch = torch.where(better, epoch, self.epoch)
        self._keep(pl_module, better)
        self.history.append(
            {
                "epoch": epoch,
                "train_loss": pl_module.take_loss("train").mean().item() if epoch else None,
                "held_out_loss": loss.mean().item(),
                "best_loss": self.loss.mean().item(),
            }
        )
        trainer.should_stop = self.exhausted

    on_sanity_check_end = on_train_epoch_end

    def _keep(self, module: NetworkModule, better: Tensor) -> None:
        if not self.weights or better.all():
            state = module.network.state_dict()
            self.weights = {name: tensor.to("cpu", copy=True) for name, tensor in state.items()}
        elif better.any():
            for name, weight in module.network.named_parameters():
                self.weights[name][better] = weight.detach().cpu()[better]

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("weights", "loss", "epoch", "history")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)
