"""Running Lightning's Trainer on one network, quietly and without side effects."""

import logging
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint as Checkpointing
from lightning.pytorch.callbacks import LambdaCallback, ProgressBar
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.seed import isolate_rng

from cgad.config import Config
from cgad.config.training import TrainingConfig
from cgad.core import notes, progress
from cgad.core.process_state import environment, ignored_warnings, torch_lock
from cgad.core.series import Array, Runs
from cgad.errors import ModelError
from cgad.graph import Graph
from cgad.lightning.checkpoints import RUN, LoggerCheckpointIO, SaveCheckpoints
from cgad.lightning.early_stopping import BestEpoch
from cgad.lightning.logger_protocol import Checkpoint, CheckpointLogger
from cgad.lightning.networks import NetworkModule, module_around
from cgad.lightning.windows import PreparedDataModule
from cgad.models.network import Network
from cgad.training.hardware import choose_accelerator, torch_settings
from cgad.training.observers import Observers


@dataclass(frozen=True)
class TrainingJob:
    """One network to train: everything that each process needs for it."""

    config: Config
    network: Network
    data: Runs
    held_out: Array
    name: str
    start: Checkpoint | None = None
    """The last checkpoint of an interrupted run."""
    graph: Graph | None = None
    """The model's, with which a checkpoint can make its module again."""
    observers: Observers = field(default_factory=Observers)


def run_job(job: TrainingJob, logger: CheckpointLogger | None = None) -> None:
    """Train the network in place, and leave it on the CPU with its best weights."""
    best = BestEpoch(job.network, job.config.training.patience)
    if job.start:
        best.load_state_dict(job.start["callbacks"][best.state_key])
    if not best.exhausted and len(best.history) <= job.config.training.epochs:
        _fit(job, best, logger)
    elif best.exhausted and logger:
        notes.inform(f"Early stopping had ended {job.name}, so it trains no further.")
    _check_losses(best, job.name)
    job.network.cpu().load_state_dict(best.weights)
    job.network.zero_grad()
    job.network.eval()


def _fit(job: TrainingJob, best: BestEpoch, logger: CheckpointLogger | None) -> None:
    settings, seed, network = job.config.training, job.config.seed, job.network
    accelerator = choose_accelerator(settings)
    on_gpu = accelerator == "cuda"
    windows = PreparedDataModule(job.data, job.held_out, network.history, settings, seed)
    module = module_around(network.train(), job.config, job.data.signals, job.graph)
    # Logging makes a small network's step half as long again, so it needs a reader.
    module._logs = bool(job.observers) or not isinstance(module, NetworkModule)
    given = job.observers.callbacks
    # Buffers are constants, and a process with no held-out batch must not be waited for.
    ddp = _JoinedDDP(broadcast_buffers=False) if settings.distributed else None
    with (
        torch_lock,
        _quiet(),
        # If it sees SLURM, Lightning resumes from any hpc_ckpt_* in the working folder.
        environment({"SLURM_NTASKS": None}),
        torch_settings(accelerator, settings),
        isolate_rng(include_cuda=on_gpu),
        torch.enable_grad(),
        progress.task(f"Training {job.name}", settings.epochs) as advance,
    ):
        callbacks = [_seed_epochs(seed), best, _progress_bar(advance), _restore_sigterm(), *given]
        if logger or ddp:
            callbacks.append(SaveCheckpoints(best, logger))
        trainer = Trainer(
            accelerator=accelerator,
            devices=list(settings.device_indices) if on_gpu else settings.processes_per_node,
            num_nodes=settings.nodes,
            strategy=ddp or "auto",
            precision=settings.precision,
            plugins=[_ExistingProcesses(settings), LoggerCheckpointIO(logger, job.start)],
            max_epochs=settings.epochs,
            num_sanity_val_steps=0 if job.start else -1,  # This pass scores the untrained start.
            callbacks=callbacks,
            logger=list(job.observers.loggers) or False,
            enable_checkpointing=any(isinstance(each, Checkpointing) for each in given),
            enable_progress_bar=any(isinstance(each, ProgressBar) for each in given),
            enable_model_summary=False,
            use_distributed_sampler=False,
            inference_mode=False,
        )
        try:
            trainer.fit(module, datamodule=windows, ckpt_path=RUN if job.start else None)
        except SystemExit as stop:  # Lightning turns Ctrl+C into an exit.
            raise (stop.__context__ or stop) from None
        finally:
            module.trainer = None  # A plug-in's module lives on in the detector.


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


class _JoinedDDP(DDPStrategy):
    """DDP without Lightning's launcher, which has nothing to start and refuses a notebook."""

    def _configure_launcher(self) -> None:
        pass


class _ExistingProcesses(LightningEnvironment):
    """Tells Lightning that the processes are already there, and which one this is."""

    def __init__(self, config: TrainingConfig) -> None:
        super().__init__()
        rank = torch.distributed.get_rank() if config.distributed else 0
        self.node, self.local = divmod(rank, config.processes_per_node)

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.local

    def node_rank(self) -> int:
        return self.node

    def teardown(self) -> None:
        """Leave the launcher's variables in place, for the next network."""


def _seed_epochs(seed: int) -> Callback:
    """Seeds each epoch afresh, so that a resumed run draws what it would have drawn."""

    def reseed(trainer: Trainer, module: LightningModule) -> None:
        entropy = np.random.SeedSequence([seed, trainer.current_epoch, trainer.global_rank, 1])
        state = int(entropy.generate_state(1)[0])
        torch.default_generator.manual_seed(state)
        if module.device.type == "cuda":
            torch.cuda.manual_seed(state)

    return LambdaCallback(on_train_epoch_start=reseed)


def _progress_bar(advance: progress.Advance) -> Callback:
    """Reports epochs done, in fractions so that a long epoch still moves the bar."""
    return LambdaCallback(
        on_train_start=lambda trainer, _: advance(trainer.current_epoch),
        on_train_batch_end=lambda trainer, *_: advance(1 / trainer.num_training_batches),
    )


def _restore_sigterm() -> Callback:
    """Takes back SIGTERM from Lightning, which would end a terminated run with status 0."""
    handler = signal.getsignal(signal.SIGTERM)

    def restore(*_: object) -> None:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)

    return LambdaCallback(on_sanity_check_start=restore, on_train_start=restore)


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Lightning's banners and advice, which speak of options that cgad sets itself."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with ignored_warnings(module="lightning"):
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
