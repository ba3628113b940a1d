"""``cgad benchmark``."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cgad.cli.common import AsJson, ConfigFile, Settings, layers
from cgad.cli.fleet import Jobs, Scheduler
from cgad.errors import ConfigError


def command(
    preset: Annotated[list[str] | None, typer.Option(help="A preset to run; repeatable.")] = None,
    dataset: Annotated[
        list[str] | None,
        typer.Option(help="A data set or simulator; repeatable. By default, all in --data."),
    ] = None,
    seed: Annotated[list[int] | None, typer.Option(help="A seed; repeatable.")] = None,
    experiment: Annotated[
        str | None, typer.Option(help="A name in conf/experiments, or a YAML file.")
    ] = None,
    variant: Annotated[
        list[str] | None, typer.Option(help="Only this variant of the experiment; repeatable.")
    ] = None,
    entity: Annotated[
        list[str] | None, typer.Option(help="Only this entity of the data set; repeatable.")
    ] = None,
    measure: Annotated[
        list[str] | None, typer.Option(help="A measure, instead of the protocol's; repeatable.")
    ] = None,
    config: ConfigFile = None,
    settings: Settings = None,
    data: Annotated[Path, typer.Option(metavar="DIR", help="The folder of data sets.")] = Path(
        "data"
    ),
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where results and finished cells are kept.")
    ] = Path("checkpoints/benchmark"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Run finished cells again.")] = False,
    publish: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="NAME.json",
            help="Run nothing: keep this finished run's results in the checkout, and rewrite "
            "the manual's tables; repeatable.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run presets on public data, your own labelled data or simulations, and print a table."""
    from cgad.benchmark.request import Request
    from cgad.benchmark.runner import run_experiment
    from cgad.benchmark.table import markdown_table
    from cgad.core.files import replacing
    from cgad.fleet.workers import Workers
    from cgad.storage.state_dicts import write_json

    choices = (preset, variant, dataset, entity, seed, measure)
    if publish:
        from cgad.benchmark import headline

        if any((*choices, experiment, config, settings, fresh)):
            raise ConfigError("--publish runs nothing. Run the experiment first, then publish it.")
        for path in headline.publish(Path(), publish):
            print(f"Wrote {path}.")
        return

    request = Request(experiment, *(list[Any](given or ()) for given in choices))
    workers, overrides = Workers(jobs, scheduler), tuple(layers(config, settings))
    results = run_experiment(request.resolve(data), data, out, workers, overrides, fresh)
    table = markdown_table(results["summary"] + results["means"])
    name = "results" if experiment is None else Path(experiment).stem
    write_json(out / f"{name}.json", results)
    with replacing(out / f"{name}.md") as draft:
        draft.write_text(table + "\n", "utf-8")
    print(json.dumps(results) if as_json else table)
    if any("error" in cell for cell in results["cells"]):
        raise typer.Exit(1)
