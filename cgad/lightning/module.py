"""The LightningModule of every network."""

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from cgad.lightning.data_module import Batch
from cgad.lightning.kernels import working_kernels
from cgad.models.network import Network


class NetworkModule(LightningModule):
    """Minimises ``network.loss`` with Adam, and adds up the losses of each epoch.

    The members of an ensemble share no weights, so the sum of their losses gives each one the
    gradient that it would have alone. The sums stay on the device until the epoch is over.
    """

    def __init__(self, network: Network, learning_rate: float, seed: int) -> None:
        super().__init__()
        self.network = network
        self.learning_rate = learning_rate
        self.seed = seed
        self._sums: dict[str, tuple[Tensor, int]] = {}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        weights = [weight for weight in self.network.parameters() if weight.requires_grad]
        fused = weights[0].device.type in ("cpu", "cuda")
        return torch.optim.Adam(weights, lr=self.learning_rate, fused=fused)

    def on_train_epoch_start(self) -> None:
        """Seed each epoch afresh, so that a resumed run draws what it would have drawn."""
        entropy = np.random.SeedSequence([self.seed, self.current_epoch, self.global_rank, 1])
        seed = int(entropy.generate_state(1)[0])
        torch.default_generator.manual_seed(seed)
        if self.device.type == "cuda":
            torch.cuda.manual_seed(seed)

    def transfer_batch_to_device(
        self, batch: Batch, device: torch.device, dataloader_idx: int
    ) -> Batch:
        return batch[0].to(device), batch[1].to(device)

    def training_step(self, batch: Batch) -> Tensor:
        return self._loss("train", batch).sum()

    def validation_step(self, batch: Batch) -> None:
        if len(batch[0]):
            self._loss("held_out", batch)

    def take_loss(self, part: str) -> Tensor:
        """Each member's mean loss on ``train`` or ``held_out`` windows, over all processes.

        It covers the steps since the last call, and is a scalar for a single network.
        """
        total, count = self._sums.pop(part, (torch.zeros(()), 0))
        shares = [(total.cpu(), count)]
        if self.trainer.world_size > 1:
            shares *= self.trainer.world_size
            torch.distributed.all_gather_object(shares, shares[0])
        return torch.as_tensor(sum(share[0] for share in shares) / sum(n for _, n in shares))

    def _loss(self, part: str, batch: Batch) -> Tensor:
        with working_kernels():
            loss, windows = self.network.loss(*batch), len(batch[0])
        total, count = self._sums.get(part, (0.0, 0))
        self._sums[part] = (total + loss.detach().double() * windows, count + windows)
        return loss
