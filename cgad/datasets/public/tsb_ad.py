"""TSB-AD's CSV files, whose names say how many rows are for training."""

import re
from pathlib import Path

import pandas as pd

from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate, matching, split_labels, stem


def _find(folder: Path) -> list[str]:
    return sorted({stem(path) for path in matching(folder, "**/*_tr_*.csv")})


def _read(folder: Path, name: str) -> Entity:
    """As in TSB-AD itself, the whole file is evaluated, its training rows included."""
    table = pd.read_csv(locate(folder, f"**/{name}.csv"))
    data, labels = split_labels(table, "Label")
    rows = int(re.findall(r"_tr_(\d+)", name)[-1])
    return Entity(name, [data[:rows]], [Recording(name, data, labels)])


TSB_AD = Dataset(
    "tsb-ad",
    "https://github.com/TheDatumOrg/TSB-AD",
    "its CSV files, under their own names,",
    _find,
    _read,
    measures=("vus_pr", "ap", "f1", "false_alarm_rate"),
)
