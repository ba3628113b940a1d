"""Networks from outside cgad, each known by a name that is both its preset and its ``model.kind``.

A file holds only that name. Which class it means is decided by the program that registers it, or
by the installed package that offers it as an entry point, which is imported only when named.
"""

import inspect
import json
import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict, JsonValue, PrivateAttr, create_model

from cgad.config.base import Section
from cgad.errors import ConfigError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "cgad.networks"
"""The group of the entry points."""

_NAME = re.compile(r"[a-z][a-z0-9_-]{0,63}")
_SUPPLIED = ("signals", "graph", "learning_rate")
"""The arguments of a constructor that do not come from ``model.*`` keys."""


@dataclass(frozen=True)
class Plugin:
    name: str
    network: Any
    """A subclass of ``DetectorModule``."""
    package: str | None = None
    """The distribution that offers the entry point. None if a call registered the network."""
    version: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not _NAME.fullmatch(self.name):
            raise ConfigError(
                f"{self.name!r} cannot name a network. Use small letters, digits, - and _."
            )
        if not (inspect.isclass(self.network) and getattr(self.network, "_registrable", False)):
            raise ConfigError(
                f"The network {self.name!r} must be a subclass of cgad.lightning.DetectorModule, "
                f"and of none of the built-in networks; {self.network!r} is not."
            )
        if "signals" not in self.parameters:
            raise ConfigError(f"{self.network.__name__}.__init__ must take `signals`.")
        self.settings()

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        given = list(inspect.signature(self.network.__init__).parameters.values())[1:]
        return {p.name: p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}

    @property
    def description(self) -> str:
        return (self.network.__doc__ or "A registered network.").strip().splitlines()[0]

    def layers(self) -> list[Any]:
        """Its preset. Only a network that takes a graph is worth a search for one."""
        own: dict[str, Any] = {"model": {"kind": self.name}, "data": {"recognise": True}}
        if "graph" not in self.parameters:
            own["discovery"] = {"kind": "none"}
        if isinstance(rate := getattr(self.parameters.get("learning_rate"), "default", 0), float):
            own["training"] = {"learning_rate": rate}
        return [own, self.network.preset]

    def settings(self) -> type[Section]:
        """Its ``model`` section: a key for each keyword of the constructor."""
        return _settings(self)

    def configure(self, section: dict[str, Any]) -> "PluginConfig":
        config = PluginConfig(**dict(self.settings().model_validate(section)))
        config._plugin = self
        return config


class PluginConfig(Section):
    """The checked keys of a plug-in. It carries the class along to other processes."""

    model_config = ConfigDict(extra="allow")

    kind: str
    _plugin: Plugin = PrivateAttr()

    @property
    def plugin(self) -> Plugin:
        return self._plugin


registered: dict[str, Plugin] = {}


@cache
def _entry_points() -> dict[str, list["EntryPoint"]]:
    from importlib.metadata import entry_points

    found: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        found.setdefault(point.name, []).append(point)
    return found


def descriptions() -> dict[str, str]:
    """Each plug-in's name and description, without importing any."""
    offered = {
        name: f"A network of the package {_package(points[0])}."
        for name, points in _entry_points().items()
    }
    return offered | {name: plugin.description for name, plugin in registered.items()}


def find(name: str) -> Plugin | None:
    """The plug-in of this name. One that a call registered comes first."""
    if name in registered:
        return registered[name]
    if name not in _entry_points():
        return None
    point, *rivals = _entry_points()[name]
    if rivals:
        raise ConfigError(
            f"The packages {_package(point)} and {_package(rivals[0])} both offer a network "
            f"{name!r}. Uninstall one."
        )
    try:
        network = point.load()
    except Exception as error:  # Someone else's code can fail in any way.
        raise ConfigError(
            f"The network {name!r} of the package {_package(point)} cannot be imported: "
            f"{type(error).__name__}: {error}"
        ) from error
    return Plugin(name, network, _package(point), point.dist.version if point.dist else None)


def of_class(network: type) -> Plugin | None:
    """The plug-in that is this very class, and no class that it derives from."""
    for plugin in registered.values():
        if plugin.network is network:
            return plugin
    for name, points in _entry_points().items():
        nearby = points[0].module.split(".")[0] == network.__module__.split(".")[0]
        if nearby and (found := find(name)) and found.network is network:
            return found
    return None


def _package(point: "EntryPoint") -> str:
    return point.dist.name if point.dist else point.module


@cache
def _settings(plugin: Plugin) -> type[Section]:
    keys: dict[str, Any] = {}
    for name, parameter in plugin.parameters.items():
        if name in _SUPPLIED:
            continue
        if name.startswith("_") or name == "kind" or hasattr(PluginConfig, name):
            raise ConfigError(f"{plugin.network.__name__} must rename its argument `{name}`.")
        try:
            json.dumps(parameter.default, allow_nan=False)
        except (TypeError, ValueError):
            raise ConfigError(
                f"The argument `{name}` of {plugin.network.__name__} becomes the key model.{name}, "
                "so it needs a default that is a number, a text, a truth value, a list or None."
            ) from None
        keys[name] = (_key_type(parameter), parameter.default)
    return create_model("Settings", __base__=Section, kind=(str, plugin.name), **keys)


def _key_type(parameter: inspect.Parameter) -> Any:
    """What turns the text of ``--set`` into a value: the annotation, or else the default's type."""
    plain = {kind.__name__: kind for kind in (bool, int, float, str)}
    if named := plain.get(getattr(parameter.annotation, "__name__", str(parameter.annotation))):
        return named if parameter.default is not None else named | None
    default = parameter.default
    if isinstance(default, list | tuple):
        return list[JsonValue] if isinstance(default, list) else tuple[JsonValue, ...]
    if isinstance(default, bool | float | str):
        return type(default)
    return int | float if isinstance(default, int) else JsonValue
