"""``cgad discover``."""

from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.common import ConfigFile, NormalFiles, Settings, check_outputs, layers
from cgad.errors import CgadError

_BY_DEFAULT = (".png", ".csv", ".graphml")


def command(
    files: NormalFiles,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="A .png, .svg, .pdf, .csv, .graphml or .json file; may be repeated. With no "
            "suffix, PATH.png, PATH.csv and PATH.graphml. Without it the links are printed.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="pcmci_plus (the default), pcmci, pc, ges, fges, granger_lasso or "
            "transfer_entropy."
        ),
    ] = None,
    max_lag: Annotated[int | None, typer.Option(help="The longest lag, in rows.")] = None,
    alpha: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="The significance level, or 'auto'.")
    ] = None,
    config: ConfigFile = None,
    settings: Settings = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a graph's CSV, which may have been edited.")
    ] = False,
) -> None:
    """Find the causal graph. Edit its CSV and give it to `cgad train --graph`."""
    outputs = [path for given in out or [] for path in _files_for(given)]
    check_outputs(files, [*outputs])
    for path in () if overwrite else outputs:
        if path.suffix.lower() == ".csv" and path.is_file() and path.stat().st_size:
            raise CgadError(f"{path} exists. Choose another --out, or replace it with --overwrite.")

    from cgad.detector import discover
    from cgad.graph.formats import PICTURES, csv_text

    chosen = {"discovery.kind": method} if method else None
    graph = discover(
        files, method or "pcmci_plus", max_lag, alpha, [*layers(config, settings), chosen]
    )
    for path in outputs:
        (graph.plot if path.suffix.lower() in PICTURES else graph.save)(path)
    if outputs:
        print(f"Found {len(graph.links)} links among {len(graph.signals)} signals.")
        if graph.predictors:
            print(f"{len(graph.predictors)} more only predict; a .json file keeps them.")
        print(f"Wrote {', '.join(map(str, outputs))}.")
    else:
        print(csv_text(graph), end="")


def _files_for(path: Path) -> list[Path]:
    from cgad.graph.formats import FORMATS, PICTURES

    known = (*PICTURES, *FORMATS)
    if path.is_dir():
        path /= "graph"
    if not path.suffix:
        return [path.with_suffix(suffix) for suffix in _BY_DEFAULT]
    if path.suffix.lower() not in known:
        raise CgadError(
            f"Cannot tell what to write to {path}. End its name with "
            f"{', '.join(known)}, or give no suffix for a picture, CSV and GraphML."
        )
    return [path]
