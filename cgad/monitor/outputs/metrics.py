"""The monitor's status as Prometheus metrics."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from cgad.monitor.connections import library
from cgad.monitor.health import STATES, EntityStatus, Status

METRICS = {
    "cgad_healthy": "1 if everything is watched and can be told, as /healthz has it.",
    "cgad_source_up": "1 if the source could be read in the last round.",
    "cgad_last_round_timestamp_seconds": "When the loop last finished a round.",
    "cgad_entities": "How many entities have sent rows.",
    "cgad_refused_total": "Input that was passed over, by reason.",
    "cgad_output_up": "1 if the output takes records.",
    "cgad_output_pending": "Records that wait for the output.",
    "cgad_output_rejected": "1 while there is a file of records that the output would not take.",
    "cgad_output_dropped_total": "Records that were given up because too many waited.",
    "cgad_entity_state": "1 for the entity's state, and 0 for the others. Only watching is health.",
    "cgad_score_ratio": "The last row's score over the threshold. Absent unless that is current.",
    "cgad_threshold": "The score above which a row is in alarm.",
    "cgad_alarm": "1 while an event is open. 0 only if current rows are scored; else absent.",
    "cgad_cause": "The strength of the leading causes, during an event and five minutes after.",
    "cgad_events_total": "Events so far.",
    "cgad_dead_signal": "1 for each signal that is silent, stuck, or lost to the model.",
    "cgad_absorbed_offset": "An offset that the detector has adapted to, in the signal's unit.",
    "cgad_unwatched_series": "Series that have appeared since the model was trained.",
    "cgad_rows_total": "Rows so far.",
    "cgad_last_row_timestamp_seconds": "The time of the last row.",
    "cgad_recorded_ratio": "Until the first model, the share of the rows that it needs.",
    "cgad_model_version": "The number of the model in use.",
    "cgad_model_timestamp_seconds": "When it was made.",
    "cgad_training_failed": "1 if the last training gave no model, or one that was refused.",
}

Sample = tuple[str, dict[str, str], float]


def score_ratio(entity: EntityStatus) -> float:
    """score / threshold, continued so that 1 is the threshold even where that is not positive."""
    return 1 + (entity.score - entity.threshold) / (abs(entity.threshold) or 1.0)


def samples(status: Status, now: float) -> Iterator[Sample]:
    yield "cgad_healthy", {}, not status.problems(now)
    yield "cgad_source_up", {}, not status.source_problem and status.alive(now)
    yield "cgad_last_round_timestamp_seconds", {}, status.round
    yield "cgad_entities", {}, len(status.entities)
    yield "cgad_output_dropped_total", {}, status.dropped
    for reason, count in status.refused.items():
        yield "cgad_refused_total", {"reason": reason}, count
    for name, output in status.outputs.items():
        yield "cgad_output_up", {"output": name}, not output.problem
        yield "cgad_output_pending", {"output": name}, output.pending
        yield "cgad_output_rejected", {"output": name}, bool(output.rejected)
    for name, entity in status.entities.items():
        for metric, labels, value in _of_entity(entity, entity.state(now, status.behind), now):
            yield metric, {"entity": name, **labels}, value


def _of_entity(entity: EntityStatus, state: str, now: float) -> Iterator[Sample]:
    for each in STATES:
        yield "cgad_entity_state", {"state": each}, each == state
    current = state in ("watching", "degraded")
    if current and math.isfinite(entity.score):
        yield "cgad_score_ratio", {}, score_ratio(entity)
    if current or entity.alarm:
        yield "cgad_alarm", {}, entity.alarm
    for rank, (signal, strength) in enumerate(entity.leading(now).items(), start=1):
        yield "cgad_cause", {"rank": str(rank), "signal": signal}, strength or 0.0
    for signal, how in entity.dead.items():
        yield "cgad_dead_signal", {"signal": signal, "how": how}, 1
    for signal, offset in entity.absorbed.items():
        yield "cgad_absorbed_offset", {"signal": signal}, offset
    yield "cgad_events_total", {}, entity.events
    yield "cgad_rows_total", {}, entity.progress.rows
    yield "cgad_last_row_timestamp_seconds", {}, (entity.progress.time or 0) / 1e6
    yield "cgad_training_failed", {}, bool(entity.failure)
    if entity.version is None:
        yield "cgad_recorded_ratio", {}, min(entity.progress.rows / entity.needed, 1.0)
        return
    yield "cgad_threshold", {}, entity.threshold
    yield "cgad_unwatched_series", {}, len(entity.unwatched)
    yield "cgad_model_version", {}, entity.version.number
    yield (
        "cgad_model_timestamp_seconds",
        {},
        datetime.fromisoformat(entity.version.made).timestamp(),
    )


class _Families:
    def __init__(self, families: list[Any]) -> None:
        self.collect = families.__iter__


def exposition(status: Status, now: float) -> bytes:
    """The text that /metrics answers with. The library escapes the names in the labels."""
    client = library("prometheus_client")
    families = {
        name: client.Metric(
            name.removesuffix("_total"), text, "counter" if name.endswith("_total") else "gauge"
        )
        for name, text in METRICS.items()
    }
    for name, labels, value in samples(status, now):
        families[name].add_sample(name, labels, float(value))
    process = client.ProcessCollector(registry=None).collect()
    return bytes(client.generate_latest(_Families([*families.values(), *process])))
