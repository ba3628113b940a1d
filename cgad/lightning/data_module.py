"""The DataModule of every network: windows cut from one tensor, a whole batch at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from cgad.config.training import TrainingConfig
from cgad.core.series import Array, Runs
from cgad.errors import DataError

Batch = tuple[Tensor, Tensor]
"""Windows, [batch, history + 1, signals] with the oldest row first, and their observed cells."""

_LEAST_HELD_OUT_BATCH = 256


@dataclass(frozen=True)
class Batches:
    """All that Lightning needs of a loader. A DataLoader would only add to each step's cost."""

    count: int
    generate: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        return self.generate()


class WindowDataModule(LightningDataModule):
    """One window for each row, which is the window's last.

    No window crosses the start of a run, and no training window holds a held-out row. One that
    would is padded with its earliest row, marked unseen, as ``WindowModel`` does in scoring.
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
        self.config, self.seed = config, seed
        self.values = torch.from_numpy(data.values.astype(np.float32))
        self.observed = torch.from_numpy(data.observed.copy())
        self.offsets = torch.arange(-history, 1)

        rows = np.arange(len(data))
        run_start = rows - data.age()
        after_held_out = np.maximum.accumulate(np.where(held_out, rows + 1, 0))
        earliest = np.where(held_out, run_start, np.maximum(run_start, after_held_out))
        self.earliest = torch.from_numpy(earliest)
        self.training_rows, self.held_out_rows = rows[~held_out], rows[held_out]

    def cut(self, ends: Tensor) -> Batch:
        """The windows that end at these rows."""
        wanted = ends[:, None] + self.offsets
        rows = torch.maximum(wanted, self.earliest[ends, None])
        shape, flat = (*rows.shape, self.values.shape[1]), rows.flatten()
        seen = self.observed.index_select(0, flat).view(shape)
        seen[rows != wanted] = False
        return self.values.index_select(0, flat).view(shape), seen

    def train_dataloader(self) -> Batches:
        """Shuffled by seed and epoch alone, so a resumed run sees the batches it would have."""
        rank, world = self._place()
        share = self._capped(math.ceil(len(self.training_rows) / world))
        count = math.ceil(share / self.config.batch_size)

        def generate() -> Iterator[Batch]:
            epoch = self.trainer.current_epoch if self.trainer else 0
            order = np.random.default_rng([self.seed, epoch]).permutation(self.training_rows)
            mine = np.resize(order, share * world)[rank::world]
            yield from map(self.cut, torch.from_numpy(mine).tensor_split(count))

        return Batches(count, generate)

    def val_dataloader(self) -> Batches:
        """Each held-out row goes to exactly one process, so a batch may be empty."""
        rank, world = self._place()
        rows = self.held_out_rows
        share = self._capped(math.ceil(len(rows) / world))
        if share * world < len(rows):
            rows = rows[np.linspace(0, len(rows) - 1, share * world).astype(int)]
        count = math.ceil(share / max(self.config.batch_size, _LEAST_HELD_OUT_BATCH))
        pieces = torch.from_numpy(rows[rank::world]).tensor_split(count)
        return Batches(count, lambda: map(self.cut, pieces))

    def _place(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def _capped(self, rows: int) -> int:
        steps = self.config.steps_per_epoch
        return rows if steps is None else min(rows, steps * self.config.batch_size)
