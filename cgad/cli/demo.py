"""``cgad demo``."""

from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.common import Preset
from cgad.errors import CgadError

MARK = ".cgad-demo"
"""Marks a folder as the demo's own, whose files a later demo may replace."""


def _claim(out: Path, *names: str) -> None:
    if any((out / name).exists() for name in names) and not (out / MARK).exists():
        raise CgadError(f"{out} holds files that the demo would replace. Choose another --out.")


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to put the data and the report.")
    ] = Path("cgad-demo"),
    preset: Preset = "default",
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The plant's seed.")] = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Show the monitor on the plant as it runs instead.")
    ] = False,
    speed: Annotated[
        float, typer.Option(min=0.01, help="With --live, the plant's minutes in a second.")
    ] = 10.0,
) -> None:
    """Simulate a plant, train on it, find its planted faults, and write a report."""
    if live:
        from cgad.cli.live_demo import run

        _claim(out / "live", ".")
        run(out / "live", MARK, preset, seed, speed)
        return

    from cgad.core.files import replacing
    from cgad.datasets.simulators import simulate
    from cgad.detector import Detector
    from cgad.report.sentences import when

    _claim(out, "normal.csv", "new.csv", "report.html")
    detector = Detector(preset, {"seed": seed})
    plant = simulate("plant", seed)
    print(f"Simulated a pump and a heater: {len(plant.train):,} normal rows to learn from.")
    print(detector.fit(plant.train).summary())
    result = detector.score(plant.test)
    print(f"\nIn {len(plant.test):,} new rows, with {len(plant.faults)} planted faults:")
    found = set()
    for event in result.events:
        faults = [f for f in plant.faults if f.start < event.end and event.start < f.end]
        found.update(faults)
        planted = "; ".join(f"{fault.kind} at {fault.signal}" for fault in faults)
        print(f"\n{when(event)}")
        print(f"  cause:    {event.causes.index[0]}")
        print(f"  planted:  {planted or 'nothing, so this is a false alarm'}")
    for fault in plant.faults:
        if fault not in found:
            print(f"\nMissed: {fault.kind} at {fault.signal}, {plant.test.index[fault.start]}")
    tables = {"normal.csv": plant.train, "new.csv": plant.test.assign(label=plant.labels * 1)}
    for name, table in tables.items():
        with replacing(out / name) as draft:
            table.to_csv(draft)
    (out / MARK).touch()
    report = result.report(out / "report.html")
    print(f"\nFound {len(found)} of {len(plant.faults)} faults. The report is {report}.")
    print(f"The plant's data is beside it. To go on: cgad train {out / 'normal.csv'} --out DIR")
