"""Causal graph anomaly detection: when something broke, which signal, and which link.

The names in ``__all__`` and in ``cgad.lightning.__all__`` are the public interface. Every other
submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cgad.core.process_state import collecting_seldom as _collecting_seldom
from cgad.errors import CgadError, ConfigError, DataError, ModelError

if TYPE_CHECKING:
    from cgad.detector import Detector, discover
    from cgad.graph import Graph
    from cgad.inference import Stream
    from cgad.io import read_table
    from cgad.results import Event, Explanation, Result

__version__ = "0.1.0"

__all__ = [
    "CgadError",
    "ConfigError",
    "DataError",
    "Detector",
    "Event",
    "Explanation",
    "Graph",
    "ModelError",
    "Result",
    "Stream",
    "discover",
    "read_table",
]

# Imported on first use, so that `cgad --help` does not wait for pandas.
_HOMES = {
    "Detector": "detector",
    "Event": "results",
    "Explanation": "results",
    "Graph": "graph",
    "Result": "results",
    "Stream": "inference",
    "discover": "detector",
    "read_table": "io",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cgad' has no attribute {name!r}")
    with _collecting_seldom():
        return getattr(import_module(f"cgad.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
