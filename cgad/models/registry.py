"""Which class implements each ``model.kind``. A module is imported only when it is used."""

from importlib import import_module
from typing import Any

from cgad.config.plugins import PluginConfig
from cgad.core.series import Signals
from cgad.graph import Graph
from cgad.models.base import Model

_MODELS = {
    "linear": ("linear", "LinearModel"),
    "hybrid": ("hybrid", "HybridModel"),
    "mechanisms": ("density", "MechanismModel"),
    "kde": ("baselines.kde", "KdeModel"),
    "forecaster": ("forecaster", "ForecasterModel"),
    "ae": ("baselines.autoencoders", "AutoencoderModel"),
    "vae": ("baselines.autoencoders", "AutoencoderModel"),
    "lstm_vae": ("baselines.autoencoders", "AutoencoderModel"),
    "links": ("links", "LinksModel"),
    "ggm": ("ggm", "GgmModel"),
    "pca": ("baselines.pca", "PcaModel"),
    "iforest": ("baselines.iforest", "IsolationForestModel"),
    "mahalanobis": ("baselines.mahalanobis", "MahalanobisModel"),
    "zscore": ("baselines.zscore", "ZscoreModel"),
}


def create_model(config: Any, signals: Signals, graph: Graph) -> Model:
    """An untrained model for the ``model`` section of a configuration."""
    own = isinstance(config, PluginConfig)
    module, name = ("plugin", "PluginModel") if own else _MODELS[config.kind]
    if config.kind == "forecaster" and config.parents_head:
        name = "TwoHeadModel"
    elif config.kind == "mechanisms" and config.score == "residual":
        module, name = "density.residual", "ResidualModel"
    return getattr(import_module(f"cgad.models.{module}"), name)(config, signals, graph)
