"""Finding the files of a data set, plain or gzipped, and reading those with a fixed layout."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cgad.core.series import Array


def matching(folder: Path, pattern: str) -> list[Path]:
    """The files that match, in order. A gzipped file counts unless its plain form is there."""
    packed = {path.with_suffix(""): path for path in folder.glob(f"{pattern}.gz")}
    found = packed | {path: path for path in folder.glob(pattern)}
    return [found[path] for path in sorted(found)]


def locate(folder: Path, *patterns: str) -> Path:
    """The first file that matches one of the patterns."""
    for pattern in patterns:
        if found := matching(folder, pattern):
            return found[0]
    raise FileNotFoundError(f"no {patterns[0]} in {folder}")


def stem(path: Path) -> str:
    """The name without its extension, gzipped or not."""
    return Path(path.name.removesuffix(".gz")).stem


def numbers(path: Path, separator: str = r"\s+") -> Array:
    """[rows, columns] from a text file with no header."""
    return pd.read_csv(path, sep=separator, header=None, dtype=np.float64).to_numpy()


def split_labels(table: pd.DataFrame, column: str) -> tuple[pd.DataFrame, Array]:
    """The signals, on a plain row index, and the labels from a column of 0 and 1."""
    if not table[column].isin((0, 1)).all():
        raise ValueError(f"the column {column} holds values other than 0 and 1")
    signals = table.drop(columns=column).reset_index(drop=True)
    return signals.astype(np.float64), table[column].to_numpy() == 1


def one_entity(name: str, pattern: str) -> Callable[[Path], list[str]]:
    """The ``find`` of a data set with a single entity, which is there if this file is."""
    return lambda folder: [name] if locate(folder, pattern) else []
