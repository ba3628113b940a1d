"""Tables from files, arrays and DataFrames."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.errors import DataError
from cgad.files import PathLike
from cgad.io.habits import NO_HABITS, Habits
from cgad.io.names import with_plain_names
from cgad.io.order import frame_clock, in_time_order, row_times


def read_table(path: PathLike, **options: Any) -> pd.DataFrame:
    config = DataConfig(**options)
    return in_time_order(load_table(path, config), config)


def load_table(source: Any, config: DataConfig, habits: Habits = NO_HABITS) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return with_plain_names(source)
    if isinstance(source, np.ndarray):
        return with_plain_names(pd.DataFrame(source))
    if not Path(source).is_file():
        raise DataError(f"There is no file {source}. Check the path.")
    if str(source).endswith(".parquet"):
        frame = pd.read_parquet(source)
    else:
        frame = pd.read_csv(source)
    clock, times = frame_clock(frame, config, habits), row_times(frame, config, habits, {})
    if clock and times is not None:
        frame = frame.drop(columns=list(clock.columns)).set_index(clock.index(times, False))
    return frame


def read_chunks(
    path: PathLike, config: DataConfig, habits: Habits = NO_HABITS
) -> Iterator[pd.DataFrame]:
    yield load_table(path, config, habits)
