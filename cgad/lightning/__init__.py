"""cgad's networks as LightningModules, their DataModule, and the base for a network of your own.

The names in ``__all__`` are public, and every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cgad.lightning.data_module import WindowDataModule
    from cgad.lightning.module import DetectorModule
    from cgad.lightning.networks import AE, LSTMVAE, VAE, CVAEEnsemble, GCNForecaster
    from cgad.lightning.register import register_network

__all__ = [
    "AE",
    "LSTMVAE",
    "VAE",
    "CVAEEnsemble",
    "DetectorModule",
    "GCNForecaster",
    "WindowDataModule",
    "register_network",
]

# Imported on first use, since scoring reaches `logger_protocol` and must not import Lightning.
_HOMES = {
    "DetectorModule": "module",
    "WindowDataModule": "data_module",
    "register_network": "register",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'networks')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
