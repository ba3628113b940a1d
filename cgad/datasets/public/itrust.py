"""SWaT and WADI: iTrust's water test beds, each a normal recording and one under attack."""

from functools import partial
from pathlib import Path

import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.series import Array
from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate
from cgad.io import load_table, read_labels
from cgad.io.columns.names import fold

SOURCE = "iTrust, on request (https://itrust.sutd.edu.sg/itrust-labs_datasets/)"
FILES = {
    "swat": ("SWaT_Dataset_Normal*", "SWaT_Dataset_Attack*"),
    "wadi": ("WADI_14days*", "WADI_attackdataLABLE*"),
}
NOT_SIGNALS = ("row", "date", "time", "timestamp")


def _files(folder: Path, name: str) -> list[Path]:
    return [locate(folder, f"{start}.csv", f"{start}.xlsx") for start in FILES[name]]


def _find(name: str, folder: Path) -> list[str]:
    _files(folder, name)
    return [name]


def _table(path: Path, name: str) -> tuple[pd.DataFrame, Array | None]:
    """The tags, in the order of the file's rows, and the labels if there are any."""
    table = load_table(path, DataConfig.model_validate({"dayfirst": name == "swat"})).frame
    marks = [column for column in table.columns if "attack" in fold(column)]
    tags = [c for c in table.columns if c not in marks and fold(c) not in NOT_SIGNALS]
    # WADI ends in rows that hold nothing but a label.
    table = table[table[tags].notna().any(axis=1)].reset_index(drop=True)
    return table[tags], read_labels(table, marks[0]) if marks else None


def _read(folder: Path, name: str) -> Entity:
    (train, _), (test, labels) = (_table(path, name) for path in _files(folder, name))
    if labels is None:
        raise ValueError("the attack file has no column of labels")
    return Entity(name, [train], [Recording("attack", test, labels)])


SWAT, WADI = (
    Dataset(name, SOURCE, f"{normal} and {attack}, as CSV or xlsx,", partial(_find, name), _read)
    for name, (normal, attack) in FILES.items()
)
