"""Putting the report's text, numbers and scripts into one file."""

from heapq import nlargest
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from cgad.core.files import PathLike, replacing
from cgad.errors import DataError
from cgad.report.content import Backdrop, content
from cgad.report.records import sentence
from cgad.results import Result

MAX_EVENTS = 200
ASSETS = Path(__file__).parent / "assets"


def write_report(result: Result, backdrop: Backdrop, path: PathLike) -> None:
    """Write the report. Of more than ``MAX_EVENTS`` events, it lists the strongest."""
    index = backdrop.times
    if len(index) == 0:
        raise DataError("There are no rows to report on.")
    strongest = nlargest(MAX_EVENTS, result.events, key=lambda event: event.peak)
    events = sorted(strongest, key=lambda event: event.start)
    templates = Environment(
        loader=FileSystemLoader(ASSETS), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("report.html").render(
        result=result,
        preset=backdrop.preset,
        period=f"{index.min()} to {index.max()}" if isinstance(index, pd.DatetimeIndex) else "",
        sentences=[sentence(event, result.threshold) for event in events],
        chosen=events.index(strongest[0]) if events else -1,
        content=content(result, backdrop, events),
        style=(ASSETS / "report.css").read_text("utf-8"),
        scripts=[get_plotlyjs(), (ASSETS / "report.js").read_text("utf-8")],
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")
