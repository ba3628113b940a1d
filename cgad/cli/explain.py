"""``cgad explain``."""

import json
import re
from typing import Annotated

import typer

from cgad.cli.common import AsJson, DataFile, ModelPath, ReadSettings, open_model

SHOWN = 10


def command(
    model: ModelPath,
    file: DataFile,
    start: Annotated[
        str | None, typer.Option(help="The first row, counted from 0, or a time.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(help="The row after the last, or the last time.")
    ] = None,
    target: Annotated[
        str | None, typer.Option(help="The signal whose trouble is to be explained.")
    ] = None,
    as_json: AsJson = False,
    settings: ReadSettings = None,
) -> None:
    """Rank the causes of what is abnormal in a stretch of rows."""
    from cgad.report.records import explanation_record
    from cgad.report.sentences import verdict

    why = open_model(model, settings).explain(file, _bound(start), _bound(end), target)
    if as_json:
        print(json.dumps(explanation_record(why), indent=2))
        return
    rankings = {"Likely causes": why.causes, "Affected signals": why.affected}
    if len(why.components):
        rankings["Likely components"] = why.components
    for title, ranking in rankings.items():
        print(f"{title}:")
        for rank, (name, strength) in enumerate(ranking.iloc[:SHOWN].items(), 1):
            print(f"{rank:>4}. {strength:>9.3g}  {name}")
    print("Changed links:" if len(why.links) else "No link has clearly changed.")
    for rank, link in enumerate(why.links[:SHOWN].itertuples(), 1):
        print(f"{rank:>4}. {link.strength:>9.3g}  {link.source} -> {link.target} (lag {link.lag})")
    print(verdict(why))


def _bound(text: str | None) -> int | str | None:
    return int(text) if text and re.fullmatch(r"-?\d{1,18}", text) else text
