"""Early stopping, with each member of an ensemble keeping its own best epoch."""

import math
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor, nn

from cgad.errors import ModelError


class BestEpoch(Callback):
    """Keeps the weights with the lowest held-out loss. The untrained start is epoch 0.

    A member that runs out of patience keeps what it has, so it ends just as it would have
    if trained alone. Training stops once every member has run out.
    """

    def __init__(self, network: nn.Module, patience: int) -> None:
        self.network, self.patience = network, patience
        self._sums: dict[str, tuple[Tensor, int]] = {}
        """They stay on the device until the epoch is over."""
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

    def on_train_batch_end(self, trainer: Trainer, _: Any, loss: Any, batch: Any, *__: Any) -> None:
        # Lightning hands over the loss divided by the number of batches that it accumulates.
        self._add("train", loss, len(batch[0]), trainer.accumulate_grad_batches)

    def on_validation_batch_end(
        self, trainer: Trainer, _: Any, loss: Any, batch: Any, *__: Any
    ) -> None:
        self._add("held_out", loss, len(batch[0]))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        epoch, loss = len(self.history), self._take("held_out", trainer)
        if loss is None:
            raise ModelError(
                f"{type(pl_module).__name__}.validation_step must return the batch's loss, by "
                "which the best epoch is chosen."
            )
        trained = self._take("train", trainer)  # The sum over the members.
        better = (loss < self.loss) & (epoch - self.epoch <= self.patience)
        self.loss = torch.where(better, loss, self.loss)
        self.epoch = torch.where(better, epoch, self.epoch)
        self._keep(better)
        self.history.append(
            {
                "epoch": epoch,
                "train_loss": None if trained is None else trained.item() / loss.numel(),
                "held_out_loss": loss.mean().item(),
                "best_loss": self.loss.mean().item(),
            }
        )
        trainer.should_stop |= self.exhausted

    on_sanity_check_end = on_train_epoch_end

    def _add(self, part: str, output: Any, windows: int, factor: int = 1) -> None:
        loss = output.get("loss") if isinstance(output, dict) else output
        if loss is not None:
            total, count = self._sums.get(part, (0.0, 0))
            summed = loss.detach().double() * (windows * factor)
            self._sums[part] = (total + summed, count + windows)

    def _take(self, part: str, trainer: Trainer) -> Tensor | None:
        """The mean loss since the last call, over the windows of all processes."""
        total, count = self._sums.pop(part, (torch.zeros(()), 0))
        shares = [(total.cpu(), count)] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(shares, shares[0])
        windows = sum(count for _, count in shares)
        return torch.as_tensor(sum(total for total, _ in shares) / windows) if windows else None

    def _keep(self, better: Tensor) -> None:
        if not self.weights or better.all():
            state = self.network.state_dict()
            self.weights = {name: tensor.to("cpu", copy=True) for name, tensor in state.items()}
        elif better.any():
            for name, weight in self.network.named_parameters():
                self.weights[name][better] = weight.detach().cpu()[better]

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("weights", "loss", "epoch", "history")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)
