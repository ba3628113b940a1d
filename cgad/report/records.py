"""Results as plain records and tables, for files and streams."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cgad.report.sentences import offset, verdict
from cgad.results import FINDING_COLUMNS, Event, Explanation
from cgad.results.explanation import candidates

TOP = 5
"""How many signals and links an event's record lists."""
EXTENT_COLUMNS = ["start", "end", "start_time", "end_time", "peak", "ongoing"]
CAUSE_COLUMNS = ["cause", "cause_2", "cause_3"]
EVENT_COLUMNS = [
    *EXTENT_COLUMNS,
    *CAUSE_COLUMNS,
    *("link_source", "link_target", "severity", "ended_by", "absorbed", "component"),
    *FINDING_COLUMNS,
]


def plain(value: Any) -> Any:
    """A number or an index label as a JSON value."""
    if value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def by_name(values: pd.Series, top: int | None = None) -> dict[Any, Any]:
    return {name: plain(value) for name, value in values.iloc[:top].items()}


def _by_row(table: pd.DataFrame, top: int | None) -> list[dict[Any, Any]]:
    rows = table[:top].to_dict("records")
    return [{key: plain(value) for key, value in row.items()} for row in rows]


def explanation_record(why: Explanation, top: int | None = None) -> dict[str, Any]:
    """``causes``, ``affected`` and ``components`` map names to strengths, strongest first."""
    return {
        "causes": by_name(why.causes, top),
        "affected": by_name(why.affected, top),
        "links": _by_row(why.links, top),
        "components": by_name(why.components, top),
        "findings": _by_row(why.findings, top),
        "candidates": candidates(why.causes)[:top],
        "text": verdict(why),
    }


def _extent(event: Event) -> dict[str, Any]:
    return {name: plain(getattr(event, name)) for name in EXTENT_COLUMNS}


def _outcome(event: Event) -> dict[str, Any]:
    return {"severity": plain(event.severity), "ended_by": event.ended_by}


def event_record(event: Event) -> dict[str, Any]:
    record = _extent(event) | explanation_record(event.explanation, TOP) | _outcome(event)
    return record | {"absorbed": by_name(event.absorbed)}


def events_frame(events: Iterable[Event]) -> pd.DataFrame:
    """One row per event, with its first three causes, its most changed link and first finding."""
    rows = []
    for event in events:
        row = _extent(event) | dict(zip(CAUSE_COLUMNS, event.causes.index, strict=False))
        if len(event.links):
            row["link_source"], row["link_target"] = event.links.iloc[0][["source", "target"]]
        row |= _outcome(event) | next(iter(_by_row(event.findings, 1)), {})
        row["absorbed"] = "; ".join(offset(str(name), by) for name, by in event.absorbed.items())
        row["component"] = next(iter(event.components.index), None)
        rows.append(row | {"ongoing": int(event.ongoing), "text": verdict(event.explanation)})
    # As objects, so that a cell is written alike whatever else its chunk holds.
    return pd.DataFrame(rows, columns=EVENT_COLUMNS, dtype=object)
