"""A user's callbacks and loggers, and TensorBoard, in cgad's own training."""

import copy
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from cgad.config import Config
from cgad.errors import ConfigError
from cgad.io.sources import as_list

BOARD = "tensorboard"
"""The folder of the event files: in the network's own, or without a run in the working folder."""


@dataclass(frozen=True)
class Observers:
    """What is added to the Trainer of each network. Importing this does not import Lightning."""

    callbacks: tuple[Any, ...] = ()
    loggers: tuple[Any, ...] = ()
    _states: list[Any] = field(default_factory=list, repr=False)

    @classmethod
    def of(cls, config: Config, callbacks: Any, logger: Any) -> Self:
        """Check what the user gave, before any work is done."""
        if config.training.tensorboard and not any(map(find_spec, ("tensorboard", "tensorboardX"))):
            raise ConfigError(
                "training.tensorboard needs an extra: pip install 'cgad[tensorboard]'."
            )
        given = [() if each in (None, False) else as_list(each) for each in (callbacks, logger)]
        if any(given):
            from lightning.pytorch import Callback
            from lightning.pytorch.loggers import Logger

            for name, kind, items in zip(
                ("callbacks", "logger"), (Callback, Logger), given, strict=True
            ):
                if wrong := [item for item in items if not isinstance(item, kind)]:
                    raise ConfigError(
                        f"{name}= takes a {kind.__name__} of lightning.pytorch, or a list of them, "
                        f"and not {wrong[0]!r}."
                    )
        states = [(copy.deepcopy(each.state_dict()), dict(vars(each))) for each in given[0]]
        return cls(tuple(given[0]), tuple(given[1]), states)

    def __bool__(self) -> bool:
        return bool(self.callbacks or self.loggers)

    def for_network(self, name: str, config: Config, run: Path | None) -> Self:
        """Each callback as it was given, so that one network's best loss is no bar to the next.

        Its state alone would not do: ``ModelCheckpoint`` ignores one from before it had a folder,
        and ``StochasticWeightAveraging`` keeps the last network.
        """
        for callback, (state, attributes) in zip(self.callbacks, self._states, strict=True):
            if state:
                vars(callback).update(attributes)
                callback.load_state_dict(copy.deepcopy(state))
        if not config.training.tensorboard:
            return self
        from lightning.pytorch.loggers import TensorBoardLogger

        folder, label, version = (run / name, BOARD, "") if run else (BOARD, name, None)
        board = TensorBoardLogger(folder, label, version, default_hp_metric=False)
        return replace(self, loggers=(*self.loggers, board))

    def for_workers(self) -> Self:
        """Callbacks run in every process, as they may synchronise. Only the first one logs."""
        from lightning.pytorch.loggers.logger import DummyLogger

        return replace(self, loggers=tuple(DummyLogger() for _ in self.loggers))
