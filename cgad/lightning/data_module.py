"""The DataModule that users make from their tables."""

from typing import Any

import numpy as np

from cgad.config import Config, Layer, load_config, merged
from cgad.core import notes
from cgad.core.holdout import check_length, held_out_rows
from cgad.core.series import Runs
from cgad.io.reader import ordered_table
from cgad.io.sources import as_list, as_runs
from cgad.lightning.signals import SignalNames
from cgad.lightning.windows import Batches, PreparedDataModule, Windows
from cgad.pipeline import read_table_as
from cgad.preprocessing import Preparer

_PREPARATION = "cvae"
"""The preset whose ``data`` and ``holdout`` are the defaults, as the module is not known yet."""
_BATCHING = ("batch_size", "steps_per_epoch")
_NOT_THE_DATAS = ("model", "discovery", "graph", "cleaning", "wandb")


class WindowDataModule(PreparedDataModule):
    """Normal data, read and scaled as ``Detector.fit`` does, in windows for a module.

    A batch is ``(windows, seen)``, each [batch, history + 1, signals] with the oldest row first.
    ``seen`` is False where a cell fills a gap or pads the start of a run. The latest rows are
    held out: they validate and test, and ``Detector.from_module`` calibrates on them.

    Args:
        normal: A table, or a list of separate runs that no window crosses.
        config: Settings as for ``Detector``. ``data.*``, ``holdout``, ``seed``,
            ``training.batch_size`` and ``training.steps_per_epoch`` act here; ``scoring.*``,
            ``threshold.*``, ``events.*`` and ``diagnosis.*`` act in ``Detector.from_module``.

    Attributes:
        history: The rows before the last of a window. Each module sets it to what it needs.
        batch_size: Windows per step on each device. Unless set, that of the module's preset.

    Raises:
        ConfigError: A setting is unknown or has a bad value.
        DataError: The data cannot be read, or has no signal or too few rows.

    Example:
        >>> import numpy as np
        >>> from cgad.lightning import LSTMVAE, WindowDataModule
        >>> normal = np.random.default_rng(0).normal(size=(400, 3))
        >>> data = WindowDataModule(normal, {"training.batch_size": 50})
        >>> module = LSTMVAE(data.signals, window=8)
        >>> windows, seen = next(iter(data.train_dataloader()))
        >>> windows.shape
        torch.Size([50, 8, 3])
    """

    def __init__(self, normal: Any, config: Layer | list[Layer] = None) -> None:
        settings = load_config(_PREPARATION, layer := _own_settings(as_list(config)))
        self._layer = layer | {"data": settings.data.model_dump(), "holdout": settings.holdout}
        with notes.collect():
            tables = [ordered_table(source, settings.data) for source in as_runs(normal)]
            self._preparer, self._rows = Preparer.fit(tables, settings.data)
        check_length(len(self._rows))
        self._held_out = held_out_rows(self._rows, settings.holdout)
        super().__init__(self._rows, self._held_out, 0, settings.training, settings.seed)
        self._data_config, self._offered_batch_size = settings.data, self.batch_size

    @property
    def signals(self) -> SignalNames:
        """The signals' names, to make a module from. The list also carries their kinds and scales.

        Example:
            >>> import numpy as np, pandas as pd
            >>> from cgad.lightning import WindowDataModule
            >>> normal = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), None, [*"ab"])
            >>> WindowDataModule(normal).signals
            ['a', 'b']
        """
        return SignalNames(self._rows.signals, self)

    def setup(self, stage: str) -> None:
        """Take the length of the windows from the Trainer's module."""
        module = self.trainer.lightning_module if self.trainer else None
        if (attach := getattr(module, "_attach", None)) is not None:
            attach(self)

    def predict_dataloader(self) -> Batches:
        """Every row of the normal data, in order."""
        return self._whole(self._rows)

    def dataloader(self, new: Any) -> Batches:
        """The windows of other data, scaled as the normal data is, to test or predict on.

        Args:
            new: A table with the signals of the normal data, or a list of separate runs.

        Returns:
            A loader with a window for each row, in time order.

        Raises:
            DataError: The table cannot be read, or lacks a signal.

        Example:
            >>> import numpy as np
            >>> from cgad.lightning import WindowDataModule
            >>> normal, new = np.random.default_rng(0).normal(size=(2, 400, 3))
            >>> sum(len(windows) for windows, _ in WindowDataModule(normal).dataloader(new))
            400
        """
        with notes.collect():
            tables = [
                read_table_as(self._preparer, self._data_config, source, {}, ordered=True)
                for source in as_runs(new)
            ]
            return self._whole(self._preparer.prepare(tables))

    def _whole(self, rows: Runs) -> Batches:
        return self._in_order(Windows(rows, np.zeros(len(rows), bool)), np.arange(len(rows)))

    def _config(self, preset: str, *layers: Layer) -> Config:
        """A module's preset under the settings given here."""
        return load_config(preset, self._layer, *layers)

    def _serve(self, history: int, preset: str | None) -> None:
        """Cut windows and batches for a module. A batch size set by hand, or by a Tuner, stays."""
        self.history = history
        if preset is not None:
            training = self._config(preset).training
            if self.batch_size == self._offered_batch_size:
                self.batch_size = self._offered_batch_size = training.batch_size
            self._steps = training.steps_per_epoch


def _own_settings(layers: list[Layer]) -> dict[str, Any]:
    """The layers as one, without the keys that belong to the module or the Trainer."""
    given = merged(*layers)
    load_config(_PREPARATION, {key: given[key] for key in given if key not in _NOT_THE_DATAS})
    others = [section for section in _NOT_THE_DATAS if given.pop(section, None) is not None]
    training = given.pop("training", {})
    others += [f"training.{key}" for key in training if key not in _BATCHING]
    if others:
        notes.note(
            f"A WindowDataModule does not use {notes.listing(others)}. Give a network's keys, "
            "graph and learning rate to its module, and the rest to the Trainer."
        )
    return given | {"training": {key: training[key] for key in training if key in _BATCHING}}
