"""Pin additions to the public interface, for good: ``python -m tools.interface``."""

import dataclasses
import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from lightning.pytorch import LightningDataModule, LightningModule

import cgad
from cgad import lightning
from cgad.config import presets
from cgad.monitor.config import MonitorConfig
from cgad.monitor.outputs.metrics import METRICS
from tools.reference import commands, sections

PINNED = Path(__file__).parents[1] / "tests" / "fixtures" / "interface.json"
MADE_BY_CGAD = ("Event", "Explanation", "Result", "Stream")
"""Users receive these and never construct them."""


def _parameters(name: str, function: Any) -> Iterator[str]:
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(given):
        place = position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "keyword"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({place}: {parameter.name}{default})"


def public_names() -> dict[str, Any]:
    """Each public class and function, by its name within ``cgad``."""
    inner = {f"lightning.{name}": getattr(lightning, name) for name in lightning.__all__}
    return {name: getattr(cgad, name) for name in cgad.__all__} | inner


def own_members(thing: Any) -> set[str]:
    """The public members that it defines. Hooks that it overrides are Lightning's interface."""
    hooks = {*dir(LightningModule), *dir(LightningDataModule)} - {"forward", "to_onnx"}
    trains = inspect.isclass(thing) and issubclass(thing, LightningModule | LightningDataModule)
    members = {name for name in vars(thing) if not name.startswith("_")}
    return members - hooks if trains else members


def _python() -> Iterator[str]:
    for name, thing in public_names().items():
        yield f"cgad.{name}"
        if inspect.isclass(thing) and issubclass(thing, Exception):
            continue
        if name not in MADE_BY_CGAD:
            yield from _parameters(f"cgad.{name}", thing)
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in {*own_members(thing), *(field.name for field in fields)}:
            if not member.startswith("_"):
                yield f"cgad.{name}.{member}"
                if inspect.isroutine(value := getattr(thing, member, None)):
                    yield from _parameters(f"cgad.{name}.{member}", value)


def _settings() -> Iterator[str]:
    yield from (f"metric {name}" for name in METRICS)
    for path, kinds, _, fields in (*sections(), *sections(MonitorConfig, "monitor: ")):
        for kind in kinds.split(", "):
            prefix = f"config {path}{f'[{kind}] ' * bool(kind)}"
            yield from [prefix.strip()] * bool(kind)
            for name, field in fields.items():
                yield prefix + name
                if get_origin(field.annotation) is Literal:
                    yield from (f"{prefix}{name}={choice}" for choice in get_args(field.annotation))


def interface() -> set[str]:
    """Every public name, argument, flag, key, choice and preset, a line each."""
    flags = (f"{name} {flag}" for name, c in commands() for p in c.params for flag in p.opts)
    return {*_python(), *flags, *_settings(), *(f"preset {name}" for name in presets())}


def pinned() -> set[str]:
    return set(json.loads(PINNED.read_text())) if PINNED.exists() else set()


if __name__ == "__main__":
    PINNED.write_text(json.dumps(sorted(pinned() | interface()), indent=0) + "\n")
