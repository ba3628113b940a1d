"""A whole pipeline around a module that the user has trained."""

from typing import Any

import torch
from torch import Tensor

from cgad.config import Config, plugins
from cgad.core.series import Array, Runs
from cgad.discovery import find_graph
from cgad.errors import ConfigError, ModelError
from cgad.graph import Graph
from cgad.lightning.data_module import WindowDataModule
from cgad.lightning.kernels import working_kernels
from cgad.lightning.module import DetectorModule
from cgad.lightning.networks import PresetModule
from cgad.lightning.windows import Windows
from cgad.models.network import Network, seeded
from cgad.pipeline import Pipeline
from cgad.training.learn import learn
from cgad.training.trainer import TrainingJob, run_job

_PROBES = 16
"""Windows on which two networks are compared. A setting that matters shows in nearly any."""
_ROUNDING = 0.01
"""In scaled units: ten times the precision of TF32, which a GPU may use for single precision."""


def pipeline_around(module: Any, data: Any) -> tuple[Pipeline, str]:
    """Run the stages of the module's preset with a copy of its weights. Gives the preset too.

    Any other network of the model, such as that of a CVAE's roots, is trained here.
    """
    if not isinstance(module, DetectorModule) or not isinstance(data, WindowDataModule):
        raise ConfigError(
            "from_module takes a module of cgad.lightning and its WindowDataModule, not "
            f"a {type(module).__name__} and a {type(data).__name__}."
        )
    module._signals.check_same(data.signals.prepared)
    if not all(weight.isfinite().all() for weight in module.parameters()):
        raise ModelError(
            f"Some weights of the {type(module).__name__} are not finite: its training diverged. "
            "Load an earlier checkpoint, or train again with a lower learning rate."
        )
    preset, config = _settings(module, data)
    built_in = module if isinstance(module, PresetModule) else None
    known = built_in._found if built_in else module._graph.get("graph")
    graph = find_graph(data._rows, config, known or Graph(module.signals))

    def take_weights(network: Network, data: Runs, held_out: Array, name: str) -> None:
        if built_in is None:
            _copy(module, network)
            _check_alike(module, network.get_submodule("module"), data, held_out)
        elif isinstance(network, built_in._trains):
            built_in._check_start(network)
            _copy(built_in.network, network)
        else:
            run_job(TrainingJob(config, network, data, held_out, name))

    return learn(data._preparer, data._rows, config, lambda *_: graph, take_weights, True), preset


def _settings(module: DetectorModule, data: WindowDataModule) -> tuple[str, Config]:
    if isinstance(module, PresetModule):
        preset, keys = module._preset, module._config.model.model_dump()
    elif plugin := plugins.of_class(type(module)):
        preset, known = plugin.name, plugin.settings().model_fields
        keys = {key: value for key, value in module.hparams.items() if key in known}
    else:
        name = type(module).__name__
        raise ConfigError(
            f"{name} needs a name, by which a saved detector finds it again. "
            f"Call cgad.lightning.register_network({name.lower()!r}, {name}) first."
        )
    own = {"model": keys, "cleaning.share": 0, "training.learning_rate": module.learning_rate}
    return preset, data._config(preset, own)


def _copy(source: Any, network: Network) -> None:
    try:
        network.load_state_dict(source.state_dict())
    except RuntimeError as error:
        raise ModelError(
            "The module's layers are no longer those that its constructor makes, so a saved "
            f"detector could not build them again. {' '.join(str(error).split())[:300]}"
        ) from error
    network.eval()


def _check_alike(module: DetectorModule, rebuilt: Any, data: Runs, held_out: Array) -> None:
    """Weights can fit a network that works otherwise, and the detector would be of that one."""
    rows = torch.from_numpy(held_out).nonzero()[-_PROBES:, 0]
    windows = Windows(data, held_out)
    own, other = (_predictions(each, windows, rows) for each in (module, rebuilt))
    tolerance = max(_ROUNDING, 32 * torch.finfo(own.dtype).eps)
    if not torch.allclose(own.float(), other.float(), tolerance, tolerance, equal_nan=True):
        raise ModelError(
            "Made again from its keywords and weights, as a saved detector does, the "
            f"{type(module).__name__} predicts otherwise. Name every setting in its constructor, "
            "not in **kwargs or an attribute set later, and keep tensors as parameters or buffers."
        )


def _predictions(module: DetectorModule, windows: Windows, rows: Tensor) -> Tensor:
    """In evaluation mode, where the module is. A copy would fail on tensors kept from training."""
    values, seen = windows.cut(rows, module.history)
    values = values.to(next(module.parameters(), values))  # Lightning's `dtype` can be stale.
    modes = {part: part.training for part in module.modules()}
    try:
        with seeded(0), torch.no_grad(), working_kernels(values):
            return module.eval()._outputs(values, seen.to(values.device))[0].to(values).cpu()
    finally:
        for part, mode in modes.items():
            part.training = mode
