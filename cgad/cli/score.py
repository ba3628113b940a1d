"""``cgad score``."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.common import DataFile, Device, ModelPath, ReadSettings, check_outputs, open_model
from cgad.core.notes import note


def command(
    model: ModelPath,
    file: DataFile,
    out: Annotated[
        Path | None, typer.Option(help="Write each row's score here as CSV; - is standard output.")
    ] = None,
    events: Annotated[Path | None, typer.Option(help="Write the events here, as CSV.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None,
    settings: ReadSettings = None,
    device: Device = "cpu",
) -> None:
    """Score new data, and name the cause of each event."""
    from cgad.detector import pipeline_of
    from cgad.inference.score_file import score_file
    from cgad.inference.write_results import write_results
    from cgad.report.sentences import sentence

    out, events = (Path("/dev/stdout") if path == Path("-") else path for path in (out, events))
    say = partial(print, file=sys.stderr if Path("/dev/stdout") in (out, events) else sys.stdout)
    check_outputs([file, model / "manifest.json"], [out, events, report])
    detector = open_model(model, settings).to(device)
    if report is None:
        total = score_file(pipeline_of(detector), file, out, events)
    else:
        result = detector.score(file)
        total = write_results([result], out, events)
        result.report(report)
    share = total.alarms / total.rows
    say(f"{total.rows:,} rows, {total.alarms:,} in alarm ({share:.1%}). Events: {total.events:,}.")
    if share > 0.9 and total.rows >= 200:
        note(
            "Nearly every row is in alarm. If this is normal operation at another working point, "
            "train on data that includes it, or run `cgad calibrate`."
        )
    count, listed = total.incidents.count, total.incidents.kept()
    if count < total.events:
        say(f"Those close together with one cause make {count:,} incident{'s' * (count > 1)}.")
    if count > len(listed):
        say(f"The {len(listed)} most severe (--events FILE writes every event):")
    for incident in listed:
        say(f"- {sentence(incident)}")
    for path in filter(None, (out, events, report)):
        say(f"Wrote {path}.")
