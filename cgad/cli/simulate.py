"""``cgad simulate``."""

from pathlib import Path
from typing import Annotated

import typer

from cgad.errors import CgadError

FILES = ("train.csv", "test.csv", "faults.csv", "graph.csv")


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the files in.")],
    name: Annotated[str, typer.Argument(help="plant, yang, heppel, qiu or meli.")] = "plant",
    seed: Annotated[int, typer.Option(help="The seed of everything random.")] = 0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A parameter of the simulator."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Write simulated data with its true graph and its planted faults."""
    import pandas as pd

    from cgad.config import parse_settings
    from cgad.core.files import replacing
    from cgad.datasets.simulators import simulate

    paths = [out / file for file in FILES]
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise CgadError(f"{taken[0]} exists. Choose another --out, or add --overwrite.")
    parameters = parse_settings(settings or [])
    if "seed" in parameters:
        raise CgadError("The seed is not a parameter of the simulator. Give it with --seed.")
    simulation = simulate(name, seed, **parameters)
    faults = pd.DataFrame(
        [
            (fault.start, fault.end, fault.kind, fault.signal)
            + ((fault.link.source, fault.link.lag) if fault.link else (None, None))
            for fault in simulation.faults
        ],
        columns=["start", "end", "kind", "signal", "source", "lag"],
    ).astype({"lag": "Int64"})
    tables = simulation.train, simulation.test.assign(label=simulation.labels.astype(int)), faults
    for table, path in zip(tables, paths, strict=False):
        with replacing(path) as draft:
            table.to_csv(draft, index=isinstance(table.index, pd.DatetimeIndex))
    simulation.graph.save(paths[-1])
    print(
        f"Wrote {', '.join(FILES)} in {out}: {simulation.train.shape[1]} signals, "
        f"{len(simulation.train):,} rows to train on, and {len(simulation.test):,} rows to test "
        f"on with {len(faults)} faults, marked in the column 'label'."
    )
