"""Running Lightning's Trainer on one network, quietly and without side effects."""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.seed import isolate_rng

from cgad.config import Config
from cgad.config.training import TrainingConfig
from cgad.core import notes, progress
from cgad.core.series import Array, Runs
from cgad.errors import ModelError
from cgad.lightning.checkpoints import JournalIO, KeepJournal
from cgad.lightning.data_module import WindowDataModule
from cgad.lightning.early_stopping import BestEpoch
from cgad.lightning.logger_protocol import LAST, Checkpoint, Journal
from cgad.lightning.module import NetworkModule
from cgad.models.network import Network
from cgad.training.hardware import choose_accelerator


@dataclass(frozen=True)
class Order:
    """One network to train: everything that each process needs for it."""

    config: Config
    network: Network
    data: Runs
    held_out: Array
    name: str
    start: Checkpoint | None = None
    """The last checkpoint of an interrupted run."""


def carry_out(order: Order, journal: Journal | None = None) -> None:
    """Train the network in place, and leave it on the CPU with its best weights."""
    best = BestEpoch(order.config.training.patience)
    if order.start:
        best.load_state_dict(order.start["callbacks"][best.state_key])
    if not best.exhausted and len(best.history) <= order.config.training.epochs:
        _fit(order, best, journal)
    _check_losses(best, order.name)
    order.network.cpu().load_state_dict(best.weights)
    order.network.zero_grad()
    order.network.eval()


def _fit(order: Order, best: BestEpoch, journal: Journal | None) -> None:
    settings, seed, network = order.config.training, order.config.seed, order.network
    accelerator = choose_accelerator(settings)
    windows = WindowDataModule(order.data, order.held_out, network.history, settings, seed)
    module = NetworkModule(network.train(), settings.learning_rate, seed)
    # Buffers are constants, and a process with no held-out batch must not be waited for.
    ddp = DDPStrategy(broadcast_buffers=False) if settings.distributed else None
    with (
        _quiet(),
        isolate_rng(include_cuda=accelerator == "cuda"),
        torch.enable_grad(),
        progress.task(f"Training {order.name}", settings.epochs) as advance,
    ):
        callbacks = [best, _Progress(advance), _KeepSignals()]
        if journal or ddp:
            callbacks.append(KeepJournal(best, journal))
        trainer = Trainer(
            accelerator=accelerator,
            devices=settings.devices,
            num_nodes=settings.nodes,
            strategy=ddp or "auto",
            precision=settings.precision,
            plugins=[_Joined(settings), JournalIO(journal, order.start)],
            max_epochs=settings.epochs,
            num_sanity_val_steps=0 if order.start else -1,  # This pass scores the untrained start.
            callbacks=callbacks,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            inference_mode=False,
        )
        try:
            trainer.fit(module, datamodule=windows, ckpt_path=LAST if order.start else None)
        except SystemExit as stop:  # Lightning turns Ctrl+C into an exit.
            raise (stop.__context__ or stop) from None


def _check_losses(best: BestEpoch, name: str) -> None:
    if not best.loss.isfinite().all():
        raise ModelError(
            f"The {name} network never reached a finite loss. Lower training.learning_rate, "
            "and look for extreme values in the training data."
        )
    if not math.isfinite(best.history[-1]["held_out_loss"]):
        notes.note(
            f"Training of the {name} network diverged, so its best earlier epoch is kept. "
            "A lower training.learning_rate may do better."
        )


class _Joined(LightningEnvironment):
    """Tells Lightning that the processes are already there, and which one this is."""

    def __init__(self, config: TrainingConfig) -> None:
        super().__init__()
        rank = torch.distributed.get_rank() if config.distributed else 0
        self.node, self.local = divmod(rank, config.devices)

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.local

    def node_rank(self) -> int:
        return self.node

    def teardown(self) -> None:
        """Leave the launcher's variables in place, for the next network."""


class _Progress(Callback):
    """Reports epochs done, in fractions so that a long epoch still moves the bar."""

    def __init__(self, advance: progress.Advance) -> None:
        self.advance = advance

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.advance(trainer.current_epoch)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        self.advance(1 / trainer.num_training_batches)


class _KeepSignals(Callback):
    """Takes back SIGTERM from Lightning, which would end a terminated run with status 0."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_sanity_check_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)

    on_train_start = on_sanity_check_start


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Lightning's banners and advice, which speak of options that cgad sets itself."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
