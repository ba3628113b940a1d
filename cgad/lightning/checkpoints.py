"""Handing checkpoints and losses to the checkpoint logger, after every epoch."""

from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch import __version__ as lightning_version
from lightning.pytorch.plugins.io import TorchCheckpointIO

from cgad.lightning.early_stopping import BestEpoch
from cgad.lightning.logger_protocol import BEST, LAST, Checkpoint, CheckpointLogger


class LoggerCheckpointIO(TorchCheckpointIO):
    """Keeps Lightning off the disk, so that only rank 0 needs the run's folder."""

    def __init__(self, logger: CheckpointLogger | None, start: Checkpoint | None) -> None:
        self.logger, self.start = logger, start

    def save_checkpoint(self, checkpoint: Checkpoint, *_: Any, **__: Any) -> None:
        if self.logger:
            self.logger.save(LAST, checkpoint)

    def load_checkpoint(self, *_: Any, **__: Any) -> Checkpoint:
        assert self.start is not None
        return self.start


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
            checkpoint = {
                "state_dict": {f"network.{key}": part for key, part in self.best.weights.items()},
                "epoch": trainer.current_epoch,
                "global_step": trainer.global_step,
                "pytorch-lightning_version": lightning_version,
            }
            self.logger.save(BEST, checkpoint)
        self.logger.log(self.best.history)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_sanity_check_end(trainer, pl_module)
        trainer.save_checkpoint(LAST, weights_only=False)  # With the optimiser; still only data.
