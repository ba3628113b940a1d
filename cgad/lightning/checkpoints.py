"""Handing checkpoints and losses to the checkpoint logger, after every epoch."""

import io
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch import __version__ as lightning_version
from lightning.pytorch.plugins.io import TorchCheckpointIO

from cgad.lightning.early_stopping import BestEpoch
from cgad.lightning.logger_protocol import BEST, LAST, Checkpoint, CheckpointLogger
from cgad.lightning.networks import NetworkModule

RUN = "cgad-run.ckpt"
"""The path under which the Trainer knows the run's last checkpoint. No such file is made."""


class LoggerCheckpointIO(TorchCheckpointIO):
    """Keeps the run's checkpoint off the disk, so that only rank 0 needs the run's folder.

    What a user's ``ModelCheckpoint`` saves goes to the disk as usual.
    """

    def __init__(self, logger: CheckpointLogger | None, start: Checkpoint | None) -> None:
        self.logger, self.start = logger, start

    def save_checkpoint(self, checkpoint: Checkpoint, path: Any, *args: Any, **kwargs: Any) -> None:
        if path != RUN:
            super().save_checkpoint(checkpoint, path, *args, **kwargs)
        elif self.logger:
            own = BestEpoch.__qualname__
            states = checkpoint["callbacks"].items()
            plain = {key: state for key, state in states if key == own or _is_data(state)}
            self.logger.save(LAST, checkpoint | {"callbacks": plain})

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> Checkpoint:
        if path != RUN:
            return super().load_checkpoint(path, *args, **kwargs)
        assert self.start is not None
        return self.start


def _is_data(state: Any) -> bool:
    """Whether a callback's state loads with ``weights_only``. Else it would bar the whole file."""
    try:
        torch.save(state, content := io.BytesIO())
        torch.load(io.BytesIO(content.getvalue()), weights_only=True)
    except Exception:  # Pickling runs the callback's own code.
        return False
    return True


class SaveCheckpoints(Callback):
    """Runs in every process, since they synchronise at each checkpoint. Only rank 0 has a logger.

    The last checkpoint is written after all else, so a kill at worst has an epoch done again.
    """

    def __init__(self, best: BestEpoch, logger: CheckpointLogger | None) -> None:
        self.best, self.logger = best, logger

    def on_sanity_check_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.logger is None:
            return
        if self.best.improved:
            prefix = "network." * isinstance(pl_module, NetworkModule)
            checkpoint = {
                "state_dict": {prefix + key: part for key, part in self.best.weights.items()},
                "epoch": trainer.current_epoch,
                "global_step": trainer.global_step,
                "pytorch-lightning_version": lightning_version,
            }
            pl_module.on_save_checkpoint(checkpoint)
            self.logger.save(BEST, checkpoint)
        self.logger.log(self.best.history)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_sanity_check_end(trainer, pl_module)
        trainer.save_checkpoint(RUN, weights_only=False)  # With the optimiser; still only data.
