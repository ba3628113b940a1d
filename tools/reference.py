"""Write the pages of settings and commands from the code: ``python -m tools.reference``."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cgad.benchmark.headline import publish
from cgad.cli import build_app
from cgad.config import Config
from cgad.monitor import config as monitor

DOCS = Path(__file__).parents[1] / "docs"
MADE = "<!-- Made from the code by `python -m tools.reference`. -->\n"

CONFIGURATION = """# Configuration

Later sources win: the defaults below, the preset, the `--config` file, then `--set KEY=VALUE`.
Keys may be nested or dotted, and an unknown one is an error. A section's `kind` chooses its method,
and changing it drops the section's earlier settings. `cgad presets NAME` prints a preset in full.
"""
COMMANDS = """# Commands

Results go to standard output, progress and warnings to standard error. Bad input exits with 2 and
a message. `python train.py` and `python evaluate.py` in a checkout are `cgad train` and
`cgad evaluate`.
"""
MONITOR = """# The monitor's settings

The keys of [`cgad monitor`](monitoring.md)'s file, nested as the headings say. An unknown
one is an error, and one without a default must be given. Paths count from the file's folder.
A duration is written like `500ms`, `10s`, `5m`, `1h`, `14d` or `2w`.
"""
MONITOR_SECTIONS = {
    "Top level": monitor.MonitorConfig,
    "`source`": monitor.SourceConfig,
    "`source`, kind prometheus": monitor.PrometheusConfig,
    "`source`, kind mqtt": monitor.MqttConfig,
    "`source`, kind file": monitor.FileConfig,
    "`model`": monitor.ModelConfig,
    "`outputs`": monitor.Outputs,
    "`outputs.mqtt`": monitor.MqttOutput,
    "Every server: `source`, `outputs.webhook` and `outputs.mqtt`": monitor.Connection,
    "Every broker": monitor.Broker,
}


def _classes(field: FieldInfo) -> list[type[BaseModel]]:
    if get_origin(field.annotation) is tuple:
        return []
    options = get_args(field.annotation) or [field.annotation]
    return [each for each in options if isinstance(each, type) and issubclass(each, BaseModel)]


def sections(
    section: type[BaseModel] = Config, path: str = "", kind: str = ""
) -> Iterator[tuple[str, str, type[BaseModel], dict[str, FieldInfo]]]:
    """Each section's path, the kinds that select it, its class and its plain keys."""
    fields = section.model_fields
    plain = {name: field for name, field in fields.items() if not _classes(field)}
    if kind:
        plain.pop("kind", None)
    yield path, kind, section, plain
    for name, field in fields.items():
        for inner in _classes(field):
            tags = get_args(inner.model_fields["kind"].annotation) if field.discriminator else ()
            yield from sections(inner, f"{path}{name}.", ", ".join(tags))


def commands(command: Any = None, name: str = "cgad") -> Iterator[tuple[str, Any]]:
    """Each command's full name and its click object."""
    command = command or typer.main.get_command(build_app())
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def _cell(text: str | None) -> str:
    return " ".join((text or "").replace("``", "`").replace("|", "\\|").split())


def _table(fields: dict[str, FieldInfo]) -> list[str]:
    lines = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in fields.items():
        value = None if field.is_required() else field.get_default(call_default_factory=True)
        default = "" if field.is_required() else f"`{json.dumps(value, default=str)}`"
        meaning = _cell(field.description)
        if get_origin(field.annotation) is Literal:
            choices = [f"`{choice}`" for choice in get_args(field.annotation)]
            if not all(choice in meaning for choice in choices):
                meaning += f" One of {', '.join(choices)}."
        lines.append(f"| `{name}` | {default} | {meaning} |")
    return [*lines, ""] if fields else []


def monitor_page() -> str:
    lines = [MADE, MONITOR]
    for title, section in MONITOR_SECTIONS.items():
        own = {name: section.model_fields[name] for name in inspect.get_annotations(section)}
        lines += [f"## {title}\n", _cell(section.__doc__) + "\n"]
        lines += _table({name: field for name, field in own.items() if field.description})
    return "\n".join(lines).rstrip() + "\n"


def configuration_page() -> str:
    lines = [MADE, CONFIGURATION]
    for path, kind, section, fields in sections():
        title = f"`{path[:-1]}`" if path else "Top level"
        lines += [f"## {title}{f', kind {kind}' * bool(kind)}\n"]
        lines += [_cell(section.__doc__) + "\n"] if section.__doc__ else []
        lines += _table(fields)
    return "\n".join(lines).rstrip() + "\n"


def commands_page() -> str:
    lines = [MADE, COMMANDS]
    for name, command in commands():
        lines += [f"## {name}\n", inspect.cleandoc(command.help) + "\n", "| | |", "|---|---|"]
        for param in command.params:
            option = param.opts[0].startswith("-")
            label = param.opts[0] if option else param.metavar or param.name.upper()
            value = param.default not in (None, False, (), []) and not param.required
            default = f" Default: `{param.default}`." * value + " Required." * (
                option and param.required
            )
            lines.append(f"| `{label}` | {_cell(param.help)}{default} |")
        lines.append("")
    return "\n".join(lines).rstrip() + "\n"


PAGES = {
    "configuration.md": configuration_page,
    "commands.md": commands_page,
    "monitor-settings.md": monitor_page,
}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (DOCS / file).write_text(page(), "utf-8")
    publish(DOCS.parent)
