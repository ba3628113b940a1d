"""``cgad check``, and the short form of it that ``cgad train`` prints."""

import json
import math
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from cgad.cli.common import AsJson, ModelPath, open_model

if TYPE_CHECKING:
    import pandas as pd

    from cgad.detector import Detector

SHORT_SHARE = 0.1
"""The short form may take this share of the processor time that the command has used so far."""
SHORT_SIGNALS = 12
"""The most offsets that the short form lists."""


def command(
    model: ModelPath,
    signal: Annotated[
        list[str] | None,
        typer.Option(help="Only this signal, with no limit on the time; repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Tell what a model learnt, and the smallest faults that it would catch."""
    from cgad.detector import pipeline_of, sensitivity_of
    from cgad.inference.sensitivity import FAULTS, Outlook
    from cgad.report.records import plain

    detector = open_model(model, None)
    if not as_json:
        print(detector.summary(), flush=True)
    table, study = detector.sensitivity(signal or None), sensitivity_of(detector)
    if as_json:
        record = {
            "summary": detector.summary(),
            **asdict(Outlook.of(pipeline_of(detector))),
            "horizon": study.horizon,
            "complete": study.cut_short(table) is None,
            "signals": {
                name: {key: plain(value) for key, value in row.items()}
                for name, row in table.to_dict("index").items()
            },
        }
        print(json.dumps(record))
        return
    print(
        f"\nThe smallest fault that is caught nine times in ten within {study.horizon} rows, in "
        "the signal's unit (and its delay in rows):\n"
    )
    rows = [["signal", *FAULTS]]
    for name, row in table.iterrows():
        rows.append([str(name), *(_entry(row[fault], row[f"{fault}_delay"]) for fault in FAULTS)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    if lines := _remarks(table):
        print("", *lines, sep="\n")


def short_form(detector: "Detector") -> str:
    """The smallest offsets and the blind signals, as far as a small time budget reaches."""
    from cgad.core.notes import listing
    from cgad.detector import sensitivity_of

    study = sensitivity_of(detector)
    table = study.table(faults=["offset"], seconds=SHORT_SHARE * time.process_time())
    sized = table["offset"][~table["blind"] & (table["offset"] > 0)]
    lines = []
    if len(sized):
        listed = ", ".join(f"{name} {_size(size)}" for name, size in sized[:SHORT_SIGNALS].items())
        rest = f" and {len(sized) - SHORT_SIGNALS} more" * (len(sized) > SHORT_SIGNALS)
        lines.append(f"Smallest lasting offset caught, in each signal's unit: {listed}{rest}.")
    if table["blind"].any():
        lines.append(f"Blind, or nearly so: {listing(table.index[table['blind']])}.")
    more = "`cgad check` tells what the model would catch in full."
    return "\n".join([*lines, " ".join(filter(None, [study.cut_short(table), more]))])


def _size(size: float) -> str:
    return f"{float(f'{size:.3g}'):g}"


def _entry(size: float, delay: float) -> str:
    if not math.isfinite(size):
        return "never" if size > 0 else "-"
    return (_size(size) if size else "any") + f" ({delay:.0f})" * math.isfinite(delay)


def _remarks(table: "pd.DataFrame") -> list[str]:
    """A line for each distinct note, the blind signals first."""
    from cgad.core.notes import listing

    noted = table[table["note"] != ""].sort_values("blind", ascending=False, kind="stable")
    return [
        f"{'Blind to ' * bool(blind)}{listing(group.index, 20)}: {note}."
        for (blind, note), group in noted.groupby(["blind", "note"], sort=False)
    ]
