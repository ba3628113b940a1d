"""The numbers behind the report's plots."""

from typing import Any

import numpy as np
import pandas as pd

from cgad.core.series import Array
from cgad.diagnosis.counterfactual import normal_cells
from cgad.diagnosis.findings.fault_models import spells
from cgad.report.backdrop import Answer, Backdrop, Question
from cgad.report.blind_spots import LONG_GAP, outages
from cgad.report.incidents import Incident
from cgad.report.neighbourhood import neighbourhood
from cgad.report.sentences import DISTURBED
from cgad.report.thinning import bucket_max, extreme_rows, packed, step_for
from cgad.results import Result
from cgad.results.explanation import candidates

SCORE_POINTS = 600_000
HEAT_CELLS = 1_500_000
DETAIL_BUCKETS = 100
DETAIL_SIGNALS = 4
MOST_MARKS = 100
"""Of outages, and of starts of runs. More would hide the plot."""
HEAT_CEILING = (5.0, 100.0)
"""The darkest colour goes to the highest signal score, held within this range."""
ABSORBED, MISSING = 1, 2
"""What the heat map marks over a signal's score."""


def content(
    result: Result, backdrop: Backdrop, incidents: list[Incident], gaps: Array
) -> dict[str, Any]:
    """What the page's script draws. ``gaps`` is [rows, signals], the long ones."""
    x, axis = _axis(backdrop.table.labels, backdrop.first_row)
    step = step_for(len(x), SCORE_POINTS)
    questions = [_question(incident, result, backdrop) for incident in incidents]
    alarm, scores, absorbed = (
        p.to_numpy() for p in (result.alarm, result.signals, result.absorbed)
    )
    answers = backdrop.counterfactuals(questions, normal_cells(alarm[:, None], scores, absorbed))
    details = zip(incidents, questions, answers, strict=True)
    return {
        "axis": axis,
        "x": packed(x[::step]),
        "score": packed(bucket_max(result.score.to_numpy(), step).clip(-1e38, 1e38), "<f4"),
        "threshold": result.threshold,
        "outages": _outages(outages(backdrop, gaps), x),
        "runs": x[backdrop.bounds[1:-1]].tolist() if len(backdrop.bounds) <= MOST_MARKS else [],
        "heat": _heat(result, gaps, x),
        "events": [_detail(*detail, backdrop, x) for detail in details],
    }


def _axis(index: pd.Index, first_row: int) -> tuple[Array, dict[str, str]]:
    """Milliseconds on the first row's clock, or row positions where time does not only advance."""
    if isinstance(index, pd.DatetimeIndex) and index.is_monotonic_increasing and len(index) > 1:
        x = np.asarray((index - index[0]) / pd.Timedelta(milliseconds=1))
        if x[-1] > 0:
            origin = index[0].tz_localize(None).timestamp() * 1000
            zone = "" if index.tz is None else f"time (UTC{index[0]:%z})"
            return origin + x, {"type": "date", "title": zone}
    return first_row + np.arange(len(index), dtype=float), {"type": "linear", "title": "row"}


def _outages(empty: Array, x: Array) -> list[list[float]]:
    """The longest stretches of the axis without data: empty rows, or no rows at all."""
    found = x[(spells(empty) - [0, 1])]
    if len(steps := np.diff(x)):
        jumps = np.flatnonzero(steps > LONG_GAP * np.median(steps))
        found = np.vstack([found, np.column_stack([x[jumps], x[jumps + 1]])])
    return list(found[np.argsort(found[:, 0] - found[:, 1])[:MOST_MARKS]].tolist())


def _heat(result: Result, gaps: Array, x: Array) -> dict[str, Any]:
    signals = result.signals
    step = step_for(len(x), max(HEAT_CELLS // signals.shape[1], 1000))
    peaks = np.nan_to_num(bucket_max(signals.to_numpy(), step)).clip(0, None)
    marks = np.where(
        gaps, np.uint8(MISSING), (result.absorbed.to_numpy() != 0) * np.uint8(ABSORBED)
    )
    marks = bucket_max(marks, step)
    order = np.argsort(-np.maximum(peaks, DISTURBED * (marks > 0)).max(axis=0), kind="stable")
    ceiling = float(np.clip(peaks.max(), *HEAT_CEILING))
    shade = np.log1p(peaks[:, order].clip(None, ceiling)) / np.log1p(ceiling)
    return {
        "names": list(signals.columns[order]),
        "x": packed(x[::step]),
        "shade": packed(np.round(255 * shade.T), "u1"),
        "marks": packed(marks[:, order].T, "u1") if marks.any() else "",
        "ceiling": ceiling,
    }


def _question(incident: Incident, result: Result, backdrop: Backdrop) -> Question:
    """The broken signals are plotted first, then the disturbed, then what explains the cause."""
    event, rows = incident.worst, len(result.score)
    # An event of a stream may have begun before these rows.
    start, end = (
        int(np.clip(at - backdrop.first_row, 0, rows))
        for at in (incident.first.start, incident.last.end)
    )
    faults = event.findings[event.findings["kind"] != "missing"]
    broken = list(dict.fromkeys([*candidates(event.causes)[:3], *faults["signal"]]))
    # A long event is explained from its first rows, and another signal may take over later.
    highest = [result.signals[start:end].fillna(0).max().idxmax()] if start < end else []
    disturbed = event.affected.index[event.affected > DISTURBED]
    position = result.signals.columns.get_loc(broken[0])
    parents = backdrop.pipeline.diagnoser.mechanisms.model.explained_by(position)
    parents = [name for name in parents if name in result.signals.columns]
    ranked = [*broken, *highest, *disturbed[:2], *event.findings["signal"], *parents, *disturbed]
    return Question(start, end, broken, list(dict.fromkeys(ranked))[:DETAIL_SIGNALS])


def _detail(
    incident: Incident, question: Question, answer: Answer, backdrop: Backdrop, x: Array
) -> dict[str, Any]:
    rows, units, panels = answer.rows, backdrop.units, []
    for column, name in enumerate(question.plotted):
        observed = backdrop.readings[rows, signal := units.signals.names.index(name)]
        expected, low, high = (part[:, column] for part in answer[1:])
        if units.signals.period[signal]:  # An angle is drawn on the turn nearest to its band.
            observed = expected + units.difference(signal, observed, expected)
        kept = extreme_rows([observed, observed - expected], DETAIL_BUCKETS)
        series = {
            "x": x[rows],
            "observed": observed,
            "expected": expected,
            "low": low,
            "high": high,
        }
        panel = {"name": name + units.per(signal), "states": units.states.get(name)}
        panels.append(panel | {key: packed(part[kept]) for key, part in series.items()})
    return {
        "from": x[min(question.start, len(x) - 1)],
        "to": x[max(question.end - 1, 0)],
        "around": [x[rows][0], x[rows][-1]],
        "severity": incident.severity,
        "panels": panels,
        "graph": neighbourhood(
            backdrop.pipeline.graph, incident.worst.explanation, question.plotted
        ),
    }
