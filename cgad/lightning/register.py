"""Registering a user's network by a call."""

from cgad.config import plugins, presets
from cgad.config.root import built_in_kinds
from cgad.errors import ConfigError
from cgad.lightning.module import DetectorModule


def register_network(name: str, network: type[DetectorModule]) -> None:
    """Make a network of your own a preset, for as long as this program runs.

    Each keyword of its constructor becomes a ``model.*`` key. A package does the same for every
    program with an entry point in the group ``cgad.networks``.

    Args:
        name: The name of the preset and of the ``model.kind``, which a model folder records.
            A name that was registered before now means this class.
        network: A subclass of ``DetectorModule``.

    Raises:
        ConfigError: The name is one of cgad's own, or the constructor's keywords cannot be keys.

    Example:
        >>> import cgad, numpy as np, torch
        >>> from cgad.lightning import DetectorModule, register_network
        >>> class VAR(DetectorModule):
        ...     def __init__(self, signals, lags=2):
        ...         super().__init__(signals, history=lags)
        ...         self.linear = torch.nn.Linear(lags * len(signals), len(signals))
        ...     def forward(self, windows, seen):
        ...         return self.linear(windows[:, :-1].flatten(1))
        >>> register_network("var", VAR)
        >>> cgad.Detector("var", {"model.lags": 3}).config["model"]
        {'kind': 'var', 'lags': 3}
    """
    plugin = plugins.Plugin(name, network)
    if name in presets() or name in built_in_kinds():
        raise ConfigError(f"{name!r} is one of cgad's own methods. Choose another name.")
    plugins.registered[name] = plugin
