"""The numbers behind the report's plots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cgad.core.series import Array
from cgad.graph import Graph
from cgad.report.neighbourhood import neighbourhood
from cgad.report.thinning import bucket_max, extreme_rows, packed, step_for
from cgad.results import Event, Result

SCORE_POINTS = 600_000
HEAT_CELLS = 1_500_000
DETAIL_BUCKETS = 100
DETAIL_SIGNALS = 4
HEAT_CEILING = (5.0, 100.0)
"""The darkest colour goes to the highest signal score, held within this range."""


@dataclass(frozen=True, eq=False)
class Backdrop:
    """What a report shows beside the scores."""

    times: pd.Index
    """The rows' times if they have any, else their labels."""
    observed: pd.DataFrame
    """Rows by signals in the user's units, NaN in a gap; text states as their codes."""
    expected: pd.DataFrame
    """What the model expected there; the training centre for a model that predicts nothing."""
    graph: Graph
    preset: str
    first_row: int
    """The position of these rows in their stream."""


def content(result: Result, backdrop: Backdrop, events: list[Event]) -> dict[str, Any]:
    """What the page's script draws."""
    x, axis = _axis(backdrop.times, backdrop.first_row)
    step = step_for(len(x), SCORE_POINTS)
    return {
        "axis": axis,
        "x": packed(x[::step]),
        "score": packed(bucket_max(result.score.to_numpy(), step).clip(-1e38, 1e38), "<f4"),
        "threshold": result.threshold,
        "heat": _heat(result.signals, x),
        "events": [_detail(event, result, backdrop, x) for event in events],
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


def _heat(signals: pd.DataFrame, x: Array) -> dict[str, Any]:
    step = step_for(len(x), max(HEAT_CELLS // signals.shape[1], 1000))
    peaks = np.nan_to_num(bucket_max(signals.to_numpy(), step)).clip(0, None)
    order = np.argsort(-peaks.max(axis=0), kind="stable")
    ceiling = float(np.clip(peaks.max(), *HEAT_CEILING))
    shade = np.log1p(peaks[:, order].clip(None, ceiling)) / np.log1p(ceiling)
    return {
        "names": list(signals.columns[order]),
        "x": packed(x[::step]),
        "shade": packed(np.round(255 * shade.T), "u1"),
        "ceiling": ceiling,
    }


def _detail(event: Event, result: Result, backdrop: Backdrop, x: Array) -> dict[str, Any]:
    # An event of a stream may have begun before these rows.
    start, end = (
        int(np.clip(at - backdrop.first_row, 0, len(x))) for at in (event.start, event.end)
    )
    margin = max(40, (end - start) // 2)
    rows = slice(max(start - margin, 0), min(end + margin, len(x)))
    ranked = [*event.causes.index[:1], *event.affected.index[:2], *event.causes.index[1:]]
    names = list(dict.fromkeys(ranked))[:DETAIL_SIGNALS]
    panels = []
    for name in names:
        observed = backdrop.observed[name].to_numpy()[rows]
        expected = backdrop.expected[name].to_numpy()[rows]
        kept = extreme_rows([observed, observed - expected], DETAIL_BUCKETS)
        series = {"x": x[rows], "observed": observed, "expected": expected}
        panels.append({"name": name} | {key: packed(part[kept]) for key, part in series.items()})
    return {
        "from": x[min(start, len(x) - 1)],
        "to": x[max(end - 1, 0)],
        "around": [x[rows][0], x[rows][-1]],
        "panels": panels,
        "graph": neighbourhood(backdrop.graph, event.explanation, names),
    }
