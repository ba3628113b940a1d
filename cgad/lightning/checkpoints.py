"""Handing checkpoints and losses to a journal, after every epoch."""

from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch import __version__ as lightning_version
from lightning.pytorch.plugins.io import TorchCheckpointIO

from cgad.lightning.early_stopping import BestEpoch
from cgad.lightning.logger_protocol import BEST, LAST, Checkpoint, Journal


class JournalIO(TorchCheckpointIO):
    """Keeps Lightning off the disk, so that only the first process needs the run's folder."""

    def __init__(self, journal: Journal | None, start: Checkpoint | None) -> None:
        self.journal, self.start = journal, start

    def save_checkpoint(self, checkpoint: Checkpoint, *_: Any, **__: Any) -> None:
        if self.journal:
            self.journal.save(LAST, checkpoint)

    def load_checkpoint(self, *_: Any, **__: Any) -> Checkpoint:
        assert self.start is not None
        return self.start


class KeepJournal(Callback):
    """Runs in every process, since they meet at each checkpoint. Only the first has a journal.

    The last checkpoint is written after all else, so a kill at worst has an epoch done again.
    """

    def __init__(self, best: BestEpoch, journal: Journal | None) -> None:
        self.best, self.journal = best, journal

    def on_sanity_check_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.journal is None:
            return
        if self.best.improved:
            checkpoint = {
                "state_dict": {f"network.{key}": part for key, part in self.best.weights.items()},
                "epoch": trainer.current_epoch,
                "global_step": trainer.global_step,
                "pytorch-lightning_version": lightning_version,
            }
            self.journal.save(BEST, checkpoint)
        self.journal.log(self.best.history)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_sanity_check_end(trainer, pl_module)
        trainer.save_checkpoint(LAST, weights_only=False)  # With the optimiser; still only data.
