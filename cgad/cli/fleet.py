"""``cgad fleet train`` and ``cgad fleet score``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cgad.cli.common import ConfigFile, GraphFile, Preset, ReadSettings, Settings, layers

if TYPE_CHECKING:
    import pandas as pd

SHOWN = 20

Jobs = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, help="Local worker processes; by default one per core, or four per GPU."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]
Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="A table per entity, or tables with an entity column."),
]
EntityColumn = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column that names the entity.")
]

app = typer.Typer(help="Train and score a model per file or per entity.", no_args_is_help=True)


@app.command()
def train(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The fleet folder to write.")],
    entity: EntityColumn = None,
    preset: Preset = "default",
    config: ConfigFile = None,
    settings: Settings = None,
    graph: GraphFile = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace models whose data or settings changed.")
    ] = False,
) -> None:
    """Learn a model for each entity from its normal data."""
    from cgad.fleet.train import train_fleet
    from cgad.fleet.workers import Workers

    summary = train_fleet(
        files,
        out,
        Workers(jobs, scheduler),
        column=entity,
        preset=preset,
        layers=layers(config, settings),
        graph=graph,
        overwrite=overwrite,
    )
    _finish(summary, out)


@app.command()
def score(
    fleet: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    files: Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for scores and events.")],
    entity: EntityColumn = None,
    settings: ReadSettings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Score each entity's new data, and rank the entities by their alarms."""
    from cgad.config import parse_settings
    from cgad.fleet.score import score_fleet
    from cgad.fleet.workers import Workers

    workers, changes = Workers(jobs, scheduler), parse_settings(settings or [])
    summary = score_fleet(fleet, files, out, workers, column=entity, settings=changes)
    if len(ranked := summary[summary["status"] != "failed"].head(SHOWN)):
        shown = ranked[["entity", "alarm_share", "alarms", "events", "cause"]].fillna("-")
        shown = shown.assign(alarm_share=shown["alarm_share"].map("{:.1%}".format))
        print(shown.to_string(index=False))
    _finish(summary, out)


def _finish(summary: "pd.DataFrame", out: Path) -> None:
    from cgad.fleet.summary import SUMMARY

    counts = summary["status"].value_counts()
    totals = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    warned = summary["notes"].fillna("").astype(bool).sum()
    totals += f"; {warned:,} with warnings" if warned else ""
    print(f"Entities: {totals}. Wrote {out / SUMMARY}.")
    if "failed" in counts:
        raise typer.Exit(1)
