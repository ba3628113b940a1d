"""The built-in networks as LightningModules.

A module holds the plain ``nn.Module`` that the model of its preset builds, and which scores
without Lightning.
"""

import inspect
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
import torch
from lightning_utilities import apply_to_collection
from torch import Tensor

from cgad.config import Config, load_config
from cgad.core import notes
from cgad.core.series import Array, Runs, Signals
from cgad.discovery import find_graph
from cgad.errors import ConfigError, DataError
from cgad.graph import Graph, GraphLike
from cgad.lightning import export
from cgad.lightning.module import DetectorModule, graph_argument
from cgad.lightning.signals import SignalNames
from cgad.lightning.windows import Batch
from cgad.models.base import Job
from cgad.models.density.ensemble import Ensemble
from cgad.models.density.inputs import Inputs
from cgad.models.density.networks import create_network
from cgad.models.density.start import LinearStart
from cgad.models.network import JointNetwork, Network, seeded
from cgad.models.plugin import PluginNetwork
from cgad.models.registry import create_model

_START = "cgad_start"
"""The key of a checkpoint that holds an ensemble's inputs and least-squares start."""


class NetworkModule(DetectorModule):
    """Trains a ``Network``, which it holds."""

    network: Any
    _registrable = False

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        return self.network.loss(windows, seen)

    def _member_losses(self, windows: Tensor, seen: Tensor) -> Tensor:
        return self.loss(windows, seen)

    def _hold(self, network: Network) -> None:
        self.network, self.history = network, network.history
        # A subclass may have a loss or a step of its own, written for single windows.
        self._stretch = network.stretch if type(self) in _BY_KIND.values() else 1
        self.example_input_array = export.example(self)


class PartModule(NetworkModule):
    """Trains a network that is only a part of some model, on columns that the model has made."""

    def __init__(self, signals: Any, network: Network) -> None:
        super().__init__(signals)
        self.network = network

    def _record(self, arguments: dict[str, Any]) -> None:
        """It cannot be made again from a checkpoint, so it has no hyperparameters."""

    def _own(self, batch: Batch, stretch: int = 1) -> Batch:
        return batch


class _Built(Exception):
    """Stops a model's fitting where it hands its network over to be trained."""


class PresetModule(NetworkModule):
    """The one network of a preset."""

    _preset: ClassVar[str]
    _trains: ClassVar[type] = JointNetwork
    _takes_graph: ClassVar[bool] = False

    def __init__(
        self,
        signals: SignalNames,
        graph: "GraphLike | None",
        learning_rate: float | None,
        seed: int | None,
        keys: dict[str, Any],
    ) -> None:
        super().__init__(signals)
        data, rate = self._signals.source, learning_rate
        preset = load_config(self._preset).model
        if keys.get("kind", preset.kind) != preset.kind:
            raise ConfigError(f"{type(self).__name__} is model.kind {preset.kind!r} and no other.")
        # A checkpoint has every key of its time, and a key added since keeps its plain default.
        base = {} if data else type(preset)().model_dump()
        layer = {
            "model": base | keys,
            "training": {} if rate is None else {"learning_rate": rate},
            "seed": int(torch.randint(2**31, ())) if seed is None else seed,
        }
        config = data._config(self._preset, layer) if data else load_config(self._preset, layer)
        rows = data._rows if data else _no_rows(self._signals.prepared)
        with notes.collect():
            self._found = self._find_graph(rows, config, graph_argument(graph))
            self._config = config
            if data:
                self._hold(self._started(rows, data._held_out))
            else:
                self._rebuild()

    def forward(self, windows: Tensor, seen: Tensor | None = None) -> Tensor:
        seen = torch.ones_like(windows, dtype=torch.bool) if seen is None else seen
        return self._outputs(*self._own((windows, seen)))[0]

    def _outputs(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, ...]:
        """A constant signal, which the network does not read, is expected to stay at 0."""
        expected, score = self.network.score(windows, seen)
        expected = _spread(expected, self.network.columns, torch.zeros_like(windows[:, -1]))
        return (expected,) if score is None else (expected, score)

    def _find_graph(self, rows: Runs, config: Config, given: Any) -> Graph:
        if given is None and not (self._takes_graph and len(rows)):
            given = Graph(rows.signals.names)
        return find_graph(rows, config, given)

    def _started(self, rows: Runs, held_out: Array) -> Network:
        """The network just as the preset would begin to train it."""
        built: list[Network] = []

        def take(network: Network, data: Runs, held_out: Array, name: str) -> None:
            if isinstance(network, self._trains):
                built.append(network)
                raise _Built

        model = create_model(self._config.model, rows.signals, self._found)
        with suppress(_Built):
            model.fit(Job(rows, held_out, self._config, take))
        if not built:
            raise DataError(f"{type(self).__name__} has nothing to learn: {self._idle()}")
        return built[0]

    def _idle(self) -> str:
        return "every signal is constant."

    def _rebuild(self) -> None:
        """Build the network without rows, for weights that are about to be loaded."""
        model: Any = create_model(self._config.model, self._signals.prepared, self._found)
        with seeded(self._config.seed):
            self._hold(model.build())

    def _record(self, arguments: dict[str, Any]) -> None:
        """Save every key, given or not, and the graph as the network has it."""
        taken = inspect.signature(type(self).__init__).parameters
        free = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
        resolved = self._config.model.model_dump(mode="json", exclude={"kind"})
        resolved["learning_rate"] = self.learning_rate = self._config.training.learning_rate
        arguments |= {key: value for key, value in resolved.items() if free or key in taken}
        if self._takes_graph and (free or "graph" in taken):
            arguments["graph"] = self._found
        super()._record(arguments)

    def _preset_name(self) -> str:
        return self._preset

    def _check_start(self, network: Network) -> None:
        """Refuse a network, built from other rows, in which these weights would be wrong."""


class GCNForecaster(PresetModule):
    """The network of ``te-gcn``: temporal convolutions, and graph convolutions along the links.

    It predicts each signal from the rows before and from its parents' current row; with
    ``parents_head=False``, as published, from the rows before alone.

    Args:
        signals: The ``signals`` of a ``WindowDataModule``.
        graph: As for ``Detector``. By default it is found in the data, as the preset does.
        learning_rate: The step size of Adam. By default the preset's.
        seed: Of the initial weights. By default they follow torch's own seed.
        model: Any ``model.*`` key of the kind ``forecaster``, such as ``window`` or ``channels``.

    Raises:
        ConfigError: A key is unknown or has a bad value.
        DataError: The graph cannot be read or is of other signals, or no signal varies.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from cgad.lightning import GCNForecaster, WindowDataModule
        >>> pump, noise = np.random.default_rng(0).normal(size=(2, 400))
        >>> data = WindowDataModule(pd.DataFrame({"pump": pump, "flow": np.roll(pump, 1) + noise}))
        >>> graph = pd.DataFrame({"source": ["pump"], "target": ["flow"], "lag": [1]})
        >>> GCNForecaster(data.signals, graph, window=8).hparams.window
        8
    """

    _preset, _takes_graph = "te-gcn", True

    def __init__(
        self,
        signals: SignalNames,
        graph: "GraphLike | None" = None,
        *,
        learning_rate: float | None = None,
        seed: int | None = None,
        **model: Any,
    ) -> None:
        super().__init__(signals, graph, learning_rate, seed, model)


class CVAEEnsemble(PresetModule):
    """The networks of ``cvae``: conditional VAEs given the parents, with and without the own past.

    All members train as one, from the least-squares solution. A signal that has no member is
    predicted as NaN; ``Detector.from_module`` adds its model.

    Args:
        signals: The ``signals`` of a ``WindowDataModule``.
        graph: As for ``Detector``. By default it is found in the data, as the preset does.
        learning_rate: The step size of Adam. By default the preset's.
        seed: Of the initial weights. By default they follow torch's own seed.
        model: Any ``model.*`` key of the kind ``mechanisms``, such as ``hidden`` or ``latent``.

    Raises:
        ConfigError: A key is unknown or has a bad value.
        DataError: The graph cannot be read or is of other signals, or no signal gets a network.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from cgad.lightning import CVAEEnsemble, WindowDataModule
        >>> pump, noise = np.random.default_rng(0).normal(size=(2, 400))
        >>> data = WindowDataModule(pd.DataFrame({"pump": pump, "flow": np.roll(pump, 1) + noise}))
        >>> graph = pd.DataFrame({"source": ["pump"], "target": ["flow"], "lag": [1]})
        >>> CVAEEnsemble(data.signals, graph, hidden=[8, 8]).hparams.hidden
        [8, 8]
    """

    _preset, _trains, _takes_graph = "cvae", Ensemble, True

    def __init__(
        self,
        signals: SignalNames,
        graph: "GraphLike | None" = None,
        *,
        learning_rate: float | None = None,
        seed: int | None = None,
        **model: Any,
    ) -> None:
        super().__init__(signals, graph, learning_rate, seed, model)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[_START] = apply_to_collection(_start(self.network), np.ndarray, torch.tensor)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Build the ensemble, or under a Trainer that resumes, check the one that is there."""
        if _START not in checkpoint:  # A run of an earlier cgad, which checks its rows itself.
            return
        stored = apply_to_collection(checkpoint[_START], Tensor, lambda part: part.cpu().numpy())
        start = Inputs(**stored["inputs"]), LinearStart(**stored["start"])
        network = create_network(*start, self._config.model)  # type: ignore[arg-type]
        if "network" in self._modules:
            self._check_start(network)
        else:
            self._hold(network)

    def _outputs(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, ...]:
        """The score is each signal's -log density. Of two, that given its own past counts."""
        members = self.network.leading
        targets = self.network.cells[members, -1] // (self.history + 1)
        blank = torch.full_like(windows[:, -1], torch.nan)
        parts = self.network.predict(windows)
        return tuple(_spread(part[:, members], targets, blank) for part in parts)

    def _idle(self) -> str:
        return (
            "no signal gets a network. Give a graph with links between signals that vary, and "
            "leave `mechanism` and `ckde_below` as they are."
        )

    def _rebuild(self) -> None:
        """Its shape depends on the rows, and comes with the checkpoint."""

    def _check_start(self, network: Network) -> None:
        own, other = (_start(each) for each in (self.network, network))
        for name in own:
            for mine, theirs in zip(own[name].values(), other[name].values(), strict=True):
                if np.shape(mine) != np.shape(theirs) or not np.allclose(mine, theirs, 1e-4, 1e-6):
                    raise DataError(
                        "The ensemble's weights correct a least-squares fit to other training "
                        "rows or parents. Use the table, `holdout` and graph that it was made for."
                    )


class _Autoencoder(PresetModule):
    def __init__(
        self,
        signals: SignalNames,
        *,
        learning_rate: float | None = None,
        seed: int | None = None,
        **model: Any,
    ) -> None:
        super().__init__(signals, None, learning_rate, seed, model)


class AE(_Autoencoder):
    """The network of ``ae``: an autoencoder, scored by its mean squared reconstruction error.

    Args:
        signals: The ``signals`` of a ``WindowDataModule``.
        learning_rate: The step size of Adam. By default the preset's.
        seed: Of the initial weights. By default they follow torch's own seed.
        model: Any ``model.*`` key of the kind ``ae``, such as ``latent`` or ``layers``.

    Raises:
        ConfigError: A key is unknown or has a bad value.
        DataError: No signal varies.

    Example:
        >>> import numpy as np
        >>> from cgad.lightning import AE, WindowDataModule
        >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
        >>> AE(data.signals, latent=2).hparams.latent
        2
    """

    _preset = "ae"


class VAE(_Autoencoder):
    """The network of ``vae``: a variational autoencoder, scored by the window's likelihood.

    Args:
        signals: The ``signals`` of a ``WindowDataModule``.
        learning_rate: The step size of Adam. By default the preset's.
        seed: Of the initial weights. By default they follow torch's own seed.
        model: Any ``model.*`` key of the kind ``vae``, such as ``latent`` or ``samples``.

    Raises:
        ConfigError: A key is unknown or has a bad value.
        DataError: No signal varies.

    Example:
        >>> import numpy as np
        >>> from cgad.lightning import VAE, WindowDataModule
        >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
        >>> VAE(data.signals, samples=16).hparams.samples
        16
    """

    _preset = "vae"


class LSTMVAE(_Autoencoder):
    """The network of ``lstm-vae``: a recurrent VAE, scored by the last row's likelihood.

    Args:
        signals: The ``signals`` of a ``WindowDataModule``.
        learning_rate: The step size of Adam. By default the preset's.
        seed: Of the initial weights. By default they follow torch's own seed.
        model: Any ``model.*`` key of the kind ``lstm_vae``, such as ``window`` or ``hidden``.

    Raises:
        ConfigError: A key is unknown or has a bad value.
        DataError: No signal varies.

    Example:
        >>> import numpy as np
        >>> from cgad.lightning import LSTMVAE, WindowDataModule
        >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
        >>> LSTMVAE(data.signals, window=8).history
        7
    """

    _preset = "lstm-vae"


_BY_KIND: dict[str, type[PresetModule]] = {
    "forecaster": GCNForecaster,
    "mechanisms": CVAEEnsemble,
    "ae": AE,
    "vae": VAE,
    "lstm_vae": LSTMVAE,
}


def module_around(
    network: Network, config: Config, signals: Signals, graph: Graph | None
) -> DetectorModule:
    """The module with which cgad trains a network that a model has built."""
    named: Any = _BY_KIND.get(config.model.kind)
    rate = config.training.learning_rate
    module: Any
    if isinstance(network, PluginNetwork):
        module = network.module
    elif named and graph is not None and isinstance(network, named._trains):
        keys = config.model.model_dump() | ({"graph": graph} if named._takes_graph else {})
        del keys["kind"]
        module = named(signals, learning_rate=rate, seed=config.seed, **keys)
        module._hold(network)
    else:
        module = PartModule(signals, network)
    module.learning_rate = rate
    return module


def _no_rows(signals: Signals) -> Runs:
    values = np.empty((0, len(signals)))
    return Runs(values, values.astype(bool), np.zeros(1, dtype=int), signals)


def _start(ensemble: Any) -> dict[str, dict[str, Array]]:
    return {"inputs": ensemble.inputs.state_dict(), "start": ensemble.start.state_dict()}


def _spread(values: Tensor, columns: Tensor, blank: Tensor) -> Tensor:
    """[batch, columns] placed among all signals."""
    return blank.index_copy(1, columns, values.to(blank.dtype))
