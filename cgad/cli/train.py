"""``cgad train``."""

from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.check import short_form
from cgad.cli.common import (
    ConfigFile,
    GraphFile,
    NormalFiles,
    Overwrite,
    PeriodsFile,
    Preset,
    Settings,
    layers,
)


def command(
    files: NormalFiles,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The model folder to write.")],
    preset: Preset = "default",
    config: ConfigFile = None,
    settings: Settings = None,
    graph: GraphFile = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the run in DIR, also for more epochs.")
    ] = False,
    overwrite: Overwrite = False,
    periods: PeriodsFile = None,
) -> None:
    """Learn a model from normal data."""
    from cgad.detector import Detector, saves_model
    from cgad.storage import check_free

    marked = {"data.periods": periods} if periods else None
    detector = Detector(preset, [*layers(config, settings), marked], graph)
    # A run can only be resumed with its own data and settings, and it was allowed to write here.
    replace = overwrite or resume
    check_free(out, replace)
    detector.fit(files, checkpoints=out, resume=resume).save(out, overwrite=replace)
    if saves_model(detector):
        print(detector.summary(), flush=True)
        print(short_form(detector))
        print(f"Saved the model in {out}.")
