"""Running Lightning's Trainer on one network, quietly and without side effects."""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.seed import isolate_rng

from cgad import notes, progress
from cgad.config import Config
from cgad.errors import ModelError
from cgad.models.network import Network
from cgad.series import Array, Runs
from cgad.training.hardware import choose_accelerator
from cgad.training.module import NetworkModule
from cgad.training.stopping import BestEpoch
from cgad.training.windows import WindowDataModule


def train_network(config: Config, network: Network, data: Runs, held_out: Array, name: str) -> None:
    """Train ``network`` in place, and leave it on the CPU with its best weights."""
    settings = config.training
    accelerator = choose_accelerator(settings)
    windows = WindowDataModule(data, held_out, network.history, settings, config.seed)
    module = NetworkModule(network.train(), settings.learning_rate, config.seed)
    best = BestEpoch(settings.patience)
    with (
        _quiet(),
        isolate_rng(include_cuda=accelerator == "cuda"),
        torch.enable_grad(),
        progress.task(f"Training {name}", settings.epochs) as advance,
    ):
        trainer = Trainer(
            accelerator=accelerator,
            devices=1,
            plugins=[LightningEnvironment()],
            precision=settings.precision,
            max_epochs=settings.epochs,
            num_sanity_val_steps=-1,  # This pass scores the untrained start.
            callbacks=[best, _Progress(advance), _KeepSignals()],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            inference_mode=False,
        )
        try:
            trainer.fit(module, datamodule=windows)
        except SystemExit as stop:  # Lightning turns Ctrl+C into an exit.
            raise (stop.__context__ or stop) from None
    _check_losses(best, name)
    network.cpu().load_state_dict(best.weights)
    network.zero_grad()
    network.eval()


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


class _Progress(Callback):
    """Reports epochs done, in fractions so that a long epoch still moves the bar."""

    def __init__(self, advance: progress.Advance) -> None:
        self.advance = advance

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.advance(trainer.current_epoch)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        self.advance(1 / trainer.num_training_batches)


class _KeepSignals(Callback):
    """Takes back SIGTERM from Lightning, which would end a terminated run with status 0."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_sanity_check_start(self, trainer: Trainer, module: LightningModule) -> None:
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
