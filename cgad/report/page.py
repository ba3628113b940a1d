"""Putting the report's text, numbers and scripts into one file."""

from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from cgad.core.files import PathLike, replacing
from cgad.errors import DataError
from cgad.report import sentences
from cgad.report.backdrop import Backdrop
from cgad.report.blind_spots import blind_spots, long_gaps
from cgad.report.content import content
from cgad.report.incidents import Incidents
from cgad.results import Result

MAX_INCIDENTS = 200
ASSETS = Path(__file__).parent / "assets"


def write_report(result: Result, backdrop: Backdrop, path: PathLike, subject: str = "") -> None:
    """Write the report. Of more than ``MAX_INCIDENTS`` incidents, it lists the most severe.

    ``subject`` names what was watched, in the title.
    """
    index = backdrop.table.labels
    if len(index) == 0:
        raise DataError("There are no rows to report on.")
    merged, gaps = Incidents(MAX_INCIDENTS), long_gaps(backdrop)
    merged.add(result.events)
    incidents = merged.kept()
    templates = Environment(
        loader=FileSystemLoader(ASSETS), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("report.html").render(
        result=result,
        subject=subject,
        preset=backdrop.preset,
        period=f"{index.min()} to {index.max()}" if isinstance(index, pd.DatetimeIndex) else "",
        count=merged.count,
        incidents=incidents,
        say=sentences,
        blind_spots=blind_spots(result, backdrop, gaps),
        content=content(result, backdrop, incidents, gaps),
        style=(ASSETS / "report.css").read_text("utf-8"),
        scripts=[get_plotlyjs(), (ASSETS / "report.js").read_text("utf-8")],
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")
