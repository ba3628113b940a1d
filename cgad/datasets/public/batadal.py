"""BATADAL: a year of a water network's normal operation, and two periods with attacks."""

from pathlib import Path

import pandas as pd

from cgad.core.series import Array
from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate, one_entity, split_labels

TRAIN = "*dataset03.csv"
TESTS = ("dataset04", "test_dataset")


def _table(path: Path) -> tuple[pd.DataFrame, Array]:
    return split_labels(pd.read_csv(path, index_col=0, skipinitialspace=True), "ATT_FLAG")


def _read(folder: Path, name: str) -> Entity:
    tests = [Recording(t, *_table(locate(folder, f"{t}.csv", f"*_{t}.csv"))) for t in TESTS]
    return Entity(name, [_table(locate(folder, TRAIN))[0]], tests)


BATADAL = Dataset(
    "batadal",
    "https://github.com/scy-phy/www.batadal.net (the fully labelled test files from "
    "https://github.com/rtaormina/aeed)",
    "BATADAL_dataset03.csv, dataset04.csv and test_dataset.csv",
    one_entity("batadal", TRAIN),
    _read,
)
