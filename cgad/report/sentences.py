"""Incidents and explanations in sentences, for the terminal and the report."""

import re

import pandas as pd

from cgad.report.incidents import Incident
from cgad.results import Event, Explanation
from cgad.results.event import EXCERPT
from cgad.results.explanation import candidates
from cgad.results.wording import enumeration, number

DISTURBED = 3.0
"""A signal affected more than this is worth a mention."""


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


def changed_links(why: Explanation) -> pd.DataFrame:
    """Those worth telling. A stuck or shifted signal seems to break the links that touch it."""
    findings = why.findings
    otherwise = findings["signal"][~findings["kind"].isin(["link", "missing"])]
    return why.links[~why.links["target"].isin(otherwise) & ~why.links["source"].isin(otherwise)]


def verdict(why: Explanation, most: int | None = None) -> str:
    """The likely cause or the candidates, and the first ``most`` findings."""
    told = dict(zip(why.findings["signal"][:most], why.findings["text"][:most], strict=True))
    said = []
    if len(why.components):
        groups = [str(name) for name in candidates(why.components)]
        said.append(f"The likely component is {enumeration(groups, last='or')}.")
    if len(causes := candidates(why.causes)) != 1:
        among = "signal" if said else "cause"
        said.append(f"No {among} stands out: it may be {enumeration(causes, last='or')}.")
    elif text := told.pop(causes[0], None):
        said.append(f"The likely cause is {causes[0]}, which{text.removeprefix(causes[0])}.")
    else:
        said.append(f"The likely cause is {causes[0]}.")
    if why.findings.empty:
        said = ["No signal departs clearly from normal.", *said]
    return " ".join([*said, *(f"{text}." for text in told.values())])


def headline(incident: Incident) -> str:
    """The cause, the first finding, and any ending other than recovery."""
    text = f"{verdict(incident.worst.explanation, 1)} {_ending(incident.last)}"
    return _undated(text.strip(), incident)


def others_at_fault(incident: Incident) -> str:
    """For a list that shows the headline alone."""
    names = list(incident.worst.findings["signal"][1:])
    return f"Also at fault: {enumeration(names)}." if names else ""


def particulars(incident: Incident) -> list[str]:
    """What the headline leaves out."""
    event, first = incident.worst, incident.first
    said = [f"{text}." for text in event.findings["text"][1:]]
    named = {*event.findings["signal"], *candidates(event.causes)[:3]}
    strong = event.affected.index[event.affected > DISTURBED]
    if others := [name for name in strong if name not in named]:
        said.append(f"Also disturbed: {enumeration(others)}.")
    if len(links := changed_links(event.explanation)):
        source, target = links.iloc[0][["source", "target"]]
        link = f"that of {target} to its own past" if source == target else f"{source} → {target}"
        said.append(f"The link that changed most is {link}.")
    if event.end - event.start > EXCERPT:
        said.append(f"These findings rest on the event's first {EXCERPT:,} rows.")
    if first is not event:
        said += [f"In its first event, {text}." for text in first.findings["text"][:1]]
    return [_undated(text, incident) for text in said]


def sentence(incident: Incident) -> str:
    """When, how severe, and what happened."""
    head = f"{extent(incident)}, severity {severity(incident.severity)}."
    return " ".join([head, headline(incident), *particulars(incident)])


def offset(name: str, size: float) -> str:
    return f"{name} {'+' * bool(size > 0)}{number(size)}"


def _undated(text: str, incident: Incident) -> str:
    """Without the date of an incident that lies within one day, since its extent gives that."""
    begin, end = incident.first.start_time, incident.last.end_time
    if isinstance(begin, pd.Timestamp) and begin.date() == end.date():
        return re.sub(f"(, since|, at) {begin.date()}", r"\1", text)
    return text


def _ending(event: Event) -> str:
    if event.ended_by == "adaptation":
        offsets = [offset(str(name), size) for name, size in event.absorbed.items()]
        lasts = event.causes.index[0] in event.absorbed.index
        if lasts and not _was_absorbed(event):
            return f"An offset remains, to which the detector has adapted: {enumeration(offsets)}."
        how = "It did not recover:" if lasts else "The alarm ended once"
        return f"{how} the detector adapted to {enumeration(offsets)}."
    if event.ended_by == "missing":
        return "The alarm ended because the readings stopped, not because they recovered."
    return "The run ended while it lasted." * (event.ended_by is None and not event.ongoing)


def _was_absorbed(event: Event) -> bool:
    """Whether the cause's fault can be its absorbed offset, and did not just come on top of it."""
    name, findings = event.causes.index[0], event.findings
    for finding in findings[findings["signal"] == name].to_dict("records"):
        if finding["kind"] in ("spike", "noise"):
            return False
        if finding["kind"] == "offset" and isinstance(finding["observed"], float):
            return bool((finding["observed"] - finding["expected"]) * event.absorbed[name] >= 0)
    return True
