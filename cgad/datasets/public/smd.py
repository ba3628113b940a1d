"""The Server Machine Dataset: 38 metrics of each server, and the metrics behind each event."""

from pathlib import Path

import pandas as pd

from cgad.datasets.base import Dataset, Entity, Incident, Recording
from cgad.datasets.public.locate import locate, matching, numbers, stem


def _find(folder: Path) -> list[str]:
    return [stem(path) for path in matching(folder / "train", "*.txt")]


def _metrics(path: Path) -> pd.DataFrame:
    """Named as the labels count them, from 1."""
    return pd.DataFrame(numbers(path, ",")).rename(columns=lambda at: f"m{at + 1}")


def _incidents(path: Path) -> tuple[Incident, ...]:
    """Lines of ``start-end:signals``; as the row labels show, the end is excluded."""
    incidents = []
    for rows, signals in pd.read_csv(path, sep=":", header=None, dtype=str).to_numpy():
        start, end = map(int, rows.split("-"))
        affected = tuple(f"m{int(number)}" for number in signals.split(","))
        incidents.append(Incident(start, end, affected=affected))
    return tuple(incidents)


def _read(folder: Path, name: str) -> Entity:
    train, test, labels, events = (
        locate(folder / part, f"{name}.txt")
        for part in ("train", "test", "test_label", "interpretation_label")
    )
    anomalous = numbers(labels)[:, 0] == 1
    recording = Recording(name, _metrics(test), anomalous, incidents=_incidents(events))
    return Entity(name, [_metrics(train)], [recording])


SMD = Dataset(
    "smd",
    "https://github.com/NetManAIOps/OmniAnomaly",
    "the folders train, test, test_label and interpretation_label",
    _find,
    _read,
    measures=("ap", "f1", "false_alarm_rate", "hit"),
)
