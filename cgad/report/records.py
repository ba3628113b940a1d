"""Results as plain records, tables and sentences, for files, the terminal and the report."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cgad.results import Event, Explanation

TOP = 5
"""How many signals and links an event's record lists."""
DISTURBED = 3.0
"""A signal affected more than this is worth a mention."""
EXTENT_COLUMNS = ["start", "end", "start_time", "end_time", "peak", "ongoing"]
CAUSE_COLUMNS = ["cause", "cause_2", "cause_3"]
EVENT_COLUMNS = [*EXTENT_COLUMNS, *CAUSE_COLUMNS, "link_source", "link_target"]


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


def explanation_record(why: Explanation, top: int | None = None) -> dict[str, Any]:
    """``causes`` and ``affected`` map names to strengths, strongest first."""
    links = why.links[:top].to_dict("records")
    return {
        "causes": {name: plain(value) for name, value in why.causes.iloc[:top].items()},
        "affected": {name: plain(value) for name, value in why.affected.iloc[:top].items()},
        "links": [{key: plain(value) for key, value in link.items()} for link in links],
    }


def _extent(event: Event) -> dict[str, Any]:
    return {name: plain(getattr(event, name)) for name in EXTENT_COLUMNS}


def event_record(event: Event) -> dict[str, Any]:
    return _extent(event) | explanation_record(event.explanation, TOP)


def events_frame(events: Iterable[Event]) -> pd.DataFrame:
    """One row per event, with its first three causes and its most changed link."""
    rows = []
    for event in events:
        row = _extent(event) | dict(zip(CAUSE_COLUMNS, event.causes.index, strict=False))
        if len(event.links):
            row["link_source"], row["link_target"] = event.links.iloc[0][["source", "target"]]
        rows.append(row | {"ongoing": int(event.ongoing)})
    return pd.DataFrame(rows, columns=EVENT_COLUMNS)


def when(event: Event) -> str:
    """The event's times if the data has any, else its rows."""
    first, last = event.start_time, event.end_time
    if not isinstance(first, pd.Timestamp):
        one = event.end - event.start == 1
        return f"At row {event.start}" if one else f"From row {event.start} to {event.end - 1}"
    if first == last:
        return f"At {first}"
    return f"From {first} to {last.time() if first.date() == last.date() else last}"


def sentence(event: Event, threshold: float) -> str:
    """When, how strong, the likely cause, and what followed."""
    rows = event.end - event.start
    extent = f"{rows:,} row{'s' * (rows > 1)}{', still going on' * event.ongoing}"
    strength = f"{event.peak:.3g}, over the threshold of {threshold:.3g}"
    if threshold > 0 and event.peak >= 1.1 * threshold:
        ratio = event.peak / threshold
        strength = f"{ratio:,.{int(ratio < 10)}f} times the threshold"
    cause = event.causes.index[0]
    text = f"{when(event)} ({extent}) the score reached {strength}. The likely cause is {cause}"
    strong = event.affected[event.affected > DISTURBED]
    if others := [name for name in strong.index if name != cause][:3]:
        text += f"; also disturbed: {', '.join(others)}"
    if len(event.links):
        source, target = event.links.iloc[0][["source", "target"]]
        link = f"that of {target} to its own past" if source == target else f"{source} → {target}"
        text += f". The link that changed most is {link}"
    return text + "."
