"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cgad.errors import CgadError

if TYPE_CHECKING:
    from cgad.detector import Detector

ModelPath = Annotated[Path, typer.Argument(metavar="DIR", help="The model folder.")]
DataFile = Annotated[Path, typer.Argument(metavar="FILE", help="A table of new data.")]
NormalFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Tables of normal data, a run each.")
]
Preset = Annotated[str, typer.Option(help="The method; `cgad presets` lists them.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", help="A YAML file of settings.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated."),
]
Device = Annotated[str, typer.Option(help="Run the networks here: cpu, cuda or cuda:N.")]
ReadSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="data.KEY=VALUE",
        help="How to read this file, where it differs from the training files.",
    ),
]
GraphFile = Annotated[
    Path | None, typer.Option("--graph", help="A known graph, used instead of discovery.")
]
PeriodsFile = Annotated[
    Path | None,
    typer.Option(
        "--periods",
        help="A CSV of start, end and kind: fault or maintenance to leave out, normal to keep.",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing model.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def layers(config: Path | None, settings: list[str] | None) -> list[Any]:
    """``--config`` and ``--set`` as layers of configuration, in order of precedence."""
    from cgad.config import parse_settings

    return [config, parse_settings(settings or [])]


def open_model(path: Path, settings: list[str] | None, **data: Any) -> "Detector":
    """Load a model, with its way of reading files changed by ``--set data.KEY=VALUE``."""
    from cgad.config import parse_settings
    from cgad.detector import Detector

    changes = {f"data.{key}": value for key, value in data.items() if value is not None}
    return Detector.load(path, parse_settings(settings or []) | changes)


def check_outputs(inputs: list[Path], outputs: list[Path | None]) -> None:
    """Refuse to write over an input, or two outputs to one file."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.is_dir():
            raise CgadError(f"{path} is a folder. Give the name of a file to write.")
        if path.resolve() in taken:
            raise CgadError(f"{path} is already an input or output here. Choose another path.")
        taken.add(path.resolve())
