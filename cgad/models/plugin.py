"""The model around a user's own network, a registered subclass of ``DetectorModule``."""

from typing import Any

import numpy as np
from torch import Tensor

from cgad.config.plugins import PluginConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.errors import ModelError
from cgad.models.base import Job
from cgad.models.network import JointNetwork, JointNetworkModel


class PluginNetwork(JointNetwork):
    """A user's module as a ``Network``. It reads all signals, and its weights keep their names."""

    def __init__(self, module: Any, columns: Array) -> None:
        super().__init__(columns, module.history)
        self.module = module

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        return self.module.loss(windows, seen)

    def score(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, None]:
        module = self.module
        if (module.device, module.dtype) != (windows.device, windows.dtype):
            module.to(windows.device, windows.dtype)  # Lightning's record of them was passed by.
        return module._outputs(windows, seen)[0][:, self.columns], None

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        return self.module.state_dict(*args, **kwargs)

    def load_state_dict(self, *args: Any, **kwargs: Any) -> Any:
        return self.module.load_state_dict(*args, **kwargs)


class PluginModel(JointNetworkModel):
    """The evidence is each signal's distance from the module's prediction."""

    config: PluginConfig
    _learning_rate: float | None = None

    def build(self) -> PluginNetwork:
        plugin = self.config.plugin
        supplied = {"signals": self.signals, "graph": self.graph}
        supplied |= {"learning_rate": self._learning_rate} if self._learning_rate else {}
        arguments = {key: value for key, value in supplied.items() if key in plugin.parameters}
        module = plugin.network(**arguments, **(self.config.model_extra or {}))
        return PluginNetwork(module, self.columns)

    def fit(self, job: Job) -> None:
        self._learning_rate = job.config.training.learning_rate
        super().fit(job)

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        """A run's first row is its own padding, and so cannot be predicted."""
        evidence = super().evidence(windows, seen, age)
        if self.network and evidence.expected is not None:
            if not np.isfinite(evidence.expected[seen[:, -1]]).all():  # It would pass for health.
                raise ModelError(
                    f"The network {self.config.kind!r} predicted a value that is not finite. "
                    "Its forward must give a number for every signal, whatever the windows hold."
                )
            if self.history:
                evidence.values[age == 0] = evidence.expected[age == 0] = np.nan
        return evidence

    def load(self, stored: StateDict) -> None:
        try:
            super().load(stored)
        except RuntimeError as error:
            raise ModelError(
                f"The stored weights do not fit the network {self.config.kind!r} as it is now. Use "
                f"the version of its code that trained them. {' '.join(str(error).split())[:300]}"
            ) from error
