"""SKAB: experiments on a pump test bed, each of which begins normally."""

from pathlib import Path

import pandas as pd

from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate, matching, split_labels, stem

GROUPS = ("valve1", "valve2", "other")
TRAIN_ROWS = 400


def _find(folder: Path) -> list[str]:
    return [f"{g}/{stem(path)}" for g in GROUPS for path in matching(folder / g, "*.csv")]


def _read(folder: Path, name: str) -> Entity:
    table = pd.read_csv(locate(folder, f"{name}.csv"), sep=";", index_col=0)
    data, labels = split_labels(table.drop(columns="changepoint"), "anomaly")
    test = Recording(name, data[TRAIN_ROWS:].reset_index(drop=True), labels[TRAIN_ROWS:])
    return Entity(name, [data[:TRAIN_ROWS]], [test])


SKAB = Dataset(
    "skab",
    "https://github.com/waico/SKAB",
    "the folders valve1, valve2 and other",
    _find,
    _read,
    pooled=True,
)
