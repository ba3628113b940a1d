"""A whole pipeline around a module that the user has trained."""

from typing import Any

from cgad.config import Config, plugins
from cgad.core.series import Array, Runs
from cgad.discovery import find_graph
from cgad.errors import ConfigError, ModelError
from cgad.graph import Graph
from cgad.lightning.data_module import WindowDataModule
from cgad.lightning.module import DetectorModule
from cgad.lightning.networks import PresetModule
from cgad.models.network import Network
from cgad.pipeline import Pipeline
from cgad.training.learn import learn
from cgad.training.trainer import TrainingJob, run_job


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
