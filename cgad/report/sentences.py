"""Incidents and explanations in sentences, for the terminal and the report."""

import pandas as pd

from cgad.report.incidents import Incident
from cgad.results import Event, Explanation
from cgad.results.wording import enumeration, number

DISTURBED = 3.0
"""A signal affected more than this is worth a mention."""
CLOSE = 0.8
"""A cause with this share of the first one's strength is as good a candidate."""


def candidates(ranking: pd.Series) -> list[str]:
    """The first name and those about as strong. A cause stands out if it is alone here."""
    return list(ranking.index[ranking.to_numpy() >= CLOSE * max(ranking.iloc[0], 0)])


def when(event: Event, last: Event | None = None) -> str:
    """The times from ``event`` to ``last`` if the data has any, else the rows."""
    last = last or event
    begin, end = event.start_time, last.end_time
    if not isinstance(begin, pd.Timestamp):
        one = last.end - event.start == 1
        return f"At row {event.start}" if one else f"From row {event.start} to {last.end - 1}"
    if begin == end:
        return f"At {begin}"
    return f"From {begin} to {end.time() if begin.date() == end.date() else end}"


def extent(incident: Incident) -> str:
    """When it was, and how long."""
    rows = f"{incident.rows:,} row{'s' * (incident.rows > 1)}"
    parts = f" in {incident.events:,} events" * (incident.events > 1)
    ongoing = ", still going on" * incident.last.ongoing
    return f"{when(incident.first, incident.last)} ({rows}{parts}{ongoing})"


def severity(value: float) -> str:
    """To two digits: more would claim a precision that no scale has."""
    return number(float(f"{value:.2g}"))


def verdict(why: Explanation) -> str:
    """The likely cause or the candidates, and what happened to the leading signals."""
    told = dict(zip(why.findings["signal"], why.findings["text"], strict=True))
    said = []
    if len(why.components):
        groups = [str(name) for name in candidates(why.components)]
        said.append(f"The likely component is {enumeration(groups, last='or')}.")
    if len(causes := candidates(why.causes)) != 1:
        if told or why.causes.iloc[0] > 0:
            among = "signal" if said else "cause"
            said.append(f"No {among} stands out: it may be {enumeration(causes, last='or')}.")
        else:
            said.append("Nothing departs from normal.")
    elif text := told.pop(causes[0], None):
        said.append(f"The likely cause is {causes[0]}, which{text.removeprefix(causes[0])}.")
    else:
        said.append(f"The likely cause is {causes[0]}.")
    return " ".join([*said, *(f"{text}." for text in told.values())])


def story(incident: Incident) -> str:
    """The verdict on its worst event, what else that disturbed, and how the incident ended."""
    event = incident.worst
    said = [verdict(event.explanation)]
    named = {*event.findings["signal"], *candidates(event.causes)[:3]}
    strong = event.affected.index[event.affected > DISTURBED]
    if others := [name for name in strong if name not in named]:
        said.append(f"Also disturbed: {enumeration(others)}.")
    if len(event.links):
        source, target = event.links.iloc[0][["source", "target"]]
        link = f"that of {target} to its own past" if source == target else f"{source} → {target}"
        said.append(f"The link that changed most is {link}.")
    return " ".join(filter(None, [*said, _ending(incident.last)]))


def sentence(incident: Incident) -> str:
    """When, how severe, and its story."""
    return f"{extent(incident)}, severity {severity(incident.severity)}. {story(incident)}"


def offset(name: str, size: float) -> str:
    return f"{name} {'+' * bool(size > 0)}{number(size)}"


def _ending(event: Event) -> str:
    if event.ended_by == "adaptation":
        offsets = [offset(str(name), size) for name, size in event.absorbed.items()]
        return f"It did not recover: the detector adapted to {enumeration(offsets)}."
    if event.ended_by == "missing":
        return "The alarm ended because the readings stopped, not because they recovered."
    return "The run ended while it lasted." * (event.ended_by is None and not event.ongoing)
