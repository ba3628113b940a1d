"""Which class implements each ``model.kind``. A module is imported only when it is used."""

from importlib import import_module
from typing import Any

from cgad.graph import Graph
from cgad.models.base import Model
from cgad.series import Signals

_MODELS = {
    "linear": ("linear", "LinearModel"),
    "hybrid": ("hybrid", "HybridModel"),
    "mechanisms": ("mechanisms", "MechanismModel"),
    "kde": ("kde", "KdeModel"),
    "forecaster": ("forecaster", "ForecasterModel"),
    "ae": ("autoencoders", "AutoencoderModel"),
    "vae": ("autoencoders", "AutoencoderModel"),
    "lstm_vae": ("autoencoders", "AutoencoderModel"),
    "links": ("links", "LinksModel"),
    "ggm": ("ggm", "GgmModel"),
    "pca": ("pca", "PcaModel"),
    "iforest": ("iforest", "IsolationForestModel"),
    "mahalanobis": ("mahalanobis", "MahalanobisModel"),
}


def create_model(config: Any, signals: Signals, graph: Graph) -> Model:
    """An untrained model for the ``model`` section of a configuration."""
    module, name = _MODELS[config.kind]
    return getattr(import_module(f"cgad.models.{module}"), name)(config, signals, graph)
