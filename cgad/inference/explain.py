"""Explaining a stretch of rows that the user chooses."""

from typing import Any

import pandas as pd

from cgad.core import notes
from cgad.core.evidence import Trace
from cgad.diagnosis.findings import Describer
from cgad.diagnosis.findings.originals import Originals
from cgad.errors import DataError
from cgad.inference.events import CONTEXT
from cgad.inference.row_span import row_span
from cgad.inference.scorer import traces
from cgad.io.columns.names import find
from cgad.pipeline import Pipeline
from cgad.results import Explanation


def explain_rows(pipeline: Pipeline, source: Any, start: Any, end: Any, target: Any) -> Explanation:
    """Score up to ``end``, and diagnose the stretch with the rows of its run just before it."""
    if target is not None:
        names = pipeline.preparer.signals.names
        if (position := find(str(target), names)) is None:
            choices = notes.listing(names)
            raise DataError(f"The model has no signal {str(target)!r}. Choose from {choices}.")
        target = names[position]
    with notes.collect():
        table = pipeline.read(source, ordered=True)
        first, last = row_span(times := table.labels, start, end)
        pieces: list[Trace] = []
        for at, new_run, trace in traces(pipeline, table.take(slice(last)), {}):
            if new_run and at <= first:
                pieces.clear()
            if at + len(trace) > first - CONTEXT:
                pieces.append(trace[max(first - CONTEXT - at, 0) :])
        trace = Trace.join(pieces)
        originals = Originals.of(pipeline.preparer, table, slice(last - len(trace), last), trace)
    lead = len(trace) - (last - first)
    period = f" ({times[first]} to {times[last - 1]})" * isinstance(times, pd.DatetimeIndex)
    alarms = trace.alarm[lead:].sum() or "none"
    notes.inform(f"Explaining rows {first} to {last - 1}{period}, {alarms} of them in alarm.")
    describer = Describer(pipeline.diagnoser, pipeline.preparer)
    return describer.explain(trace, originals, slice(lead, None), first - lead, target)
