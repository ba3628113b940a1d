"""The figures of the protocols, from any detector's scores, alarms and rankings."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cgad.core.series import Array
from cgad.datasets import Dataset, Entity, Incident
from cgad.metrics import Counts, detection_metrics, hit_rate, rank_of
from cgad.metrics.detection import nan_lowest, ratio

Figures = dict[str, float | None]

RATE_QUANTILE = 0.99
TOP = (1, 2, 3, 4, 5)
TOTALS = (*Counts._fields, "events", "events_found", "incidents", "seconds")


def mean(values: Iterable[float | None]) -> float | None:
    """The mean of the values that are defined."""
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None


def incidents_of(entity: Entity) -> list[Incident]:
    """The incidents of all test recordings, in order."""
    return [incident for test in entity.tests for incident in test.incidents]


def evaluated_rows(entity: Entity, columns: Sequence[ArrayLike]) -> list[Array]:
    """From one array per test recording, the evaluated rows of the labelled recordings."""
    return [
        np.asarray(column) if test.evaluated is None else np.asarray(column)[test.evaluated]
        for test, column in zip(entity.tests, columns, strict=True)
        if test.labels is not None
    ]


def evaluated_labels(entity: Entity) -> tuple[Array, Array]:
    """The labels of all evaluated rows, and the row at which each recording starts among them."""
    labels = evaluated_rows(entity, [() if t.labels is None else t.labels for t in entity.tests])
    return np.concatenate(labels), np.cumsum([0, *map(len, labels)])[:-1]


def detection_rate(entity: Entity, scores: Sequence[ArrayLike]) -> float | None:
    """The mean share of a recording's faulty rows above the reference's 99% quantile."""
    pairs = list(zip(entity.tests, map(nan_lowest, scores), strict=True))
    normal = [score for test, score in pairs if test.reference]
    if not normal:
        return None
    finite = np.clip(np.concatenate(normal), -1e300, 1e300)
    cut = np.quantile(finite, RATE_QUANTILE)
    return mean(
        (score[test.labels] > cut).mean()
        for test, score in pairs
        if test.labels is not None and test.labels.any()
    )


def detection_figures(
    entity: Entity, scores: Sequence[ArrayLike], alarms: Sequence[ArrayLike]
) -> Figures:
    """An entity's figures, from the scores and alarms of all rows of each test recording."""
    labels, starts = evaluated_labels(entity)
    score = np.concatenate(evaluated_rows(entity, scores))
    alarm = np.concatenate(evaluated_rows(entity, alarms)).astype(bool)
    found, rate = detection_metrics(labels, score, alarm, starts), detection_rate(entity, scores)
    return {
        **found,
        **Counts.of(labels, alarm)._asdict(),
        "event_recall": ratio(found["events_found"] or 0, found["events"] or 0),
        "rate": rate,
        "ap_or_rate": found["ap"] if rate is None else rate,
    }


def cause_figures(entity: Entity, causes: Sequence[pd.Series]) -> Figures:
    """The share of incidents with a true cause in the first k, from a ranking per incident."""
    ranks = [
        rank_of(ranking, incident.causes) or np.inf
        for incident, ranking in zip(incidents_of(entity), causes, strict=True)
        if incident.causes
    ]
    return {**{f"top{k}": mean(rank <= k for rank in ranks) for k in TOP}, "incidents": len(ranks)}


def affected_figures(entity: Entity, affected: Sequence[pd.Series]) -> Figures:
    """The mean hit rate, from a ranking of the affected signals per incident."""
    pairs = zip(incidents_of(entity), affected, strict=True)
    return {"hit": mean(hit_rate(ranking, i.affected) for i, ranking in pairs if i.affected)}


def summarise(dataset: Dataset | None, entities: Sequence[Figures]) -> Figures:
    """A data set's figures from those of its entities: averaged, or pooled by its protocol."""
    pooled = dataset is not None and dataset.pooled
    summary: Figures = {}
    for name in dict.fromkeys(name for figures in entities for name in figures):
        values = [figures.get(name) for figures in entities]
        average = mean(values)
        add_up = name in TOTALS and average is not None
        summary[name] = sum(filter(None, values)) if add_up else average
    if pooled and "normal_rows" in summary:
        summary |= Counts(*(int(summary[name] or 0) for name in Counts._fields)).figures()
    if pooled and (incidents := summary.get("incidents")):
        for name in (f"top{k}" for k in TOP):
            found = sum((one.get(name) or 0) * (one.get("incidents") or 0) for one in entities)
            summary[name] = found / incidents
    return summary
