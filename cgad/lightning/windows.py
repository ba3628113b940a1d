"""Windows of prepared rows, cut from one tensor a whole batch at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from lightning.pytorch import LightningDataModule, Trainer
from torch import Tensor

from cgad.config.training import TrainingConfig
from cgad.core.series import Array, Runs
from cgad.errors import DataError

Batch = tuple[Tensor, Tensor]
"""Windows, [batch, history + 1, signals] with the oldest row first, and their observed cells."""

_LEAST_EVALUATION_BATCH = 256


@dataclass(frozen=True)
class Batches:
    """All that Lightning needs of a loader. A DataLoader would only add to each step's cost."""

    source: "PreparedDataModule"
    count: Callable[[], int]
    generate: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.count()

    def __iter__(self) -> Iterator[Batch]:
        return self.generate()


class Windows:
    """One window for each row, which is the window's last.

    No window crosses the start of a run, and no training window holds a held-out row. One that
    would is padded with its earliest row, marked unseen, as ``WindowModel`` does in scoring.
    """

    def __init__(self, data: Runs, held_out: Array) -> None:
        self.values = torch.from_numpy(data.values.astype(np.float32))
        self.observed = torch.from_numpy(data.observed.copy())
        rows = np.arange(len(data))
        run_start = rows - data.age()
        after_held_out = np.maximum.accumulate(np.where(held_out, rows + 1, 0))
        earliest = np.where(held_out, run_start, np.maximum(run_start, after_held_out))
        self.earliest = torch.from_numpy(earliest)

    def cut(self, ends: Tensor, history: int) -> Batch:
        """The windows that end at these rows."""
        wanted = ends[:, None] + torch.arange(-history, 1)
        rows = torch.maximum(wanted, self.earliest[ends, None])
        shape, flat = (*rows.shape, self.values.shape[1]), rows.flatten()
        seen = self.observed.index_select(0, flat).view(shape)
        seen[rows != wanted] = False
        return self.values.index_select(0, flat).view(shape), seen


class PreparedDataModule(LightningDataModule):
    """The loaders of ``WindowDataModule``, for rows that are prepared already.

    A loader shares out its rows among the processes itself, so it needs no distributed sampler.
    """

    def __init__(
        self, data: Runs, held_out: Array, history: int, config: TrainingConfig, seed: int
    ) -> None:
        super().__init__()
        if held_out.all() or not held_out.any():
            raise DataError(
                f"{len(data)} rows are too few to train a network and hold some out. "
                "Give more rows, or change `holdout`."
            )
        self.history, self.batch_size = history, config.batch_size
        self._steps, self._seed, self._passes = config.steps_per_epoch, seed, 0
        self._windows = Windows(data, held_out)
        self._training_rows, self._held_out_rows = map(np.flatnonzero, (~held_out, held_out))

    def train_dataloader(self) -> Batches:
        """Shuffled by seed and epoch alone, so a resumed run sees the batches it would have."""
        return Batches(self, self._training_steps, self._shuffled)

    def val_dataloader(self) -> Batches:
        """The held-out rows, thinned evenly if ``training.steps_per_epoch`` caps an epoch."""
        rows = self._held_out_rows
        if (most := self._share(rows) * self._place()[1]) < len(rows):
            rows = rows[np.linspace(0, len(rows) - 1, most).astype(int)]
        return self._in_order(self._windows, rows)

    def test_dataloader(self) -> Batches:
        """Every held-out row."""
        return self._in_order(self._windows, self._held_out_rows)

    def _training_steps(self) -> int:
        return math.ceil(self._share(self._training_rows) / self.batch_size)

    def _shuffled(self) -> Iterator[Batch]:
        rank, world = self._place()
        epoch = trainer.current_epoch if (trainer := self._driver()) else self._passes
        self._passes += 1
        order = np.random.default_rng([self._seed, epoch]).permutation(self._training_rows)
        # Only a module that asks for stretches gets them, and never a loop of the user's own.
        asked = getattr(trainer.lightning_module, "_stretch", 1) if trainer else 1
        stretch, steps = min(asked, self.batch_size), self._training_steps()
        count = max(math.ceil(self._share(order) / stretch), steps)
        mine = np.resize(order, count * world)[rank::world]
        for ends in torch.from_numpy(mine).tensor_split(steps):
            yield self._windows.cut(ends, self.history + stretch - 1)

    def _in_order(self, windows: Windows, rows: Array) -> Batches:
        return Batches(
            self, partial(self._ordered_steps, rows), partial(self._ordered, windows, rows)
        )

    def _ordered_steps(self, rows: Array) -> int:
        size = max(self.batch_size, _LEAST_EVALUATION_BATCH)
        return math.ceil(len(rows) / (self._place()[1] * size))

    def _ordered(self, windows: Windows, rows: Array) -> Iterator[Batch]:
        """Each row goes to one process and all take equal steps, so a batch may be empty."""
        rank, world = self._place()
        for ends in torch.from_numpy(rows[rank::world]).tensor_split(self._ordered_steps(rows)):
            yield windows.cut(ends, self.history)

    def _driver(self) -> Trainer | None:
        """The Trainer that is at work with this DataModule, and not just with its loaders."""
        return self.trainer if self.trainer and self.trainer.state.status == "running" else None

    def _place(self) -> tuple[int, int]:
        """This process's rank, and the number of processes."""
        if trainer := self._driver():
            return trainer.global_rank, trainer.world_size
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            return torch.distributed.get_rank(), torch.distributed.get_world_size()
        return 0, 1

    def _share(self, rows: Array) -> int:
        """How many of these rows a process takes in an epoch."""
        share = math.ceil(len(rows) / self._place()[1])
        return share if self._steps is None else min(share, self._steps * self.batch_size)
