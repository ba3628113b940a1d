"""The runs of a table's rows, and putting the rows in time order."""

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import note
from cgad.core.series import Array
from cgad.io.columns import cells
from cgad.io.columns.names import find
from cgad.io.time import dates

LONG_PAUSE = 20
"""A pause of this many of the usual longest steps is a break in the recording."""

MAX_REPEATS = 4
"""More rows than this with one time are coarse timestamps, and none of them is a repeat."""


def run_names(frame: pd.DataFrame, config: DataConfig) -> tuple[Array, list[str]] | None:
    """Each row's position in a list of run names. A row with no run stays in the one before.

    The position is -1 for such rows at the top.
    """
    if config.run is None:
        return None
    position = find(config.run, frame.columns.tolist())
    if position is not None:
        column = frame.iloc[:, position]
    elif config.run in frame.index.names:
        column = frame.index.get_level_values(config.run)
    else:
        return None
    codes, values = pd.factorize(column)
    last_given = np.maximum.accumulate(np.arange(len(codes)) * (codes >= 0))
    return codes[last_given], [cells.text_of(value) for value in values]


def run_codes(frame: pd.DataFrame, config: DataConfig) -> Array:
    """[rows], each row's run, counted from 0."""
    named = run_names(frame, config)
    return np.zeros(len(frame), int) if named is None else np.maximum(named[0], 0)


def time_order(frame: pd.DataFrame, runs: Array, times: Array | None) -> tuple[Array, Array] | None:
    """Rows run by run and in time order, each repeated row once. None if they already are.

    Gives ``take`` and ``back``: ``frame.iloc[take]`` is in order, and ``scores.iloc[back]`` of
    that table has a row for each row of ``frame``.
    """
    take = np.argsort(runs, kind="stable")
    first_copy = np.arange(len(frame))
    if times is not None and (np.diff(times[take]) <= 0)[np.diff(runs[take]) == 0].any():
        first_copy = _first_copies(frame, runs, times)
        take = _sort(take[first_copy[take] == take], runs, times)
    if len(take) == len(frame) and (np.diff(take) > 0).all():
        return None
    position = np.empty(len(frame), int)
    position[take] = np.arange(len(take))
    return take, position[first_copy]


def _first_copies(frame: pd.DataFrame, runs: Array, times: Array) -> Array:
    """For each row, the first that it repeats: itself, if none.

    Rows repeat if all those of one time are alike.
    """
    first_copy = np.arange(len(frame))
    keys = pd.DataFrame({"run": runs, "time": times})
    keys = keys[keys.duplicated(keep=False)]
    if len(keys):
        rows = frame.iloc[keys.index]
        rows = rows.astype({name: str for name, dtype in rows.dtypes.items() if dtype.kind == "O"})
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy() if rows.size else 0
        groups = keys.assign(row=keys.index, cells=hashes).groupby(["run", "time"])
        few = groups["row"].transform("size") <= MAX_REPEATS
        alike = few & (groups["cells"].transform("nunique") == 1)
        first_copy[keys.index[alike]] = groups["row"].transform("first")[alike]
    if (first_copy != np.arange(len(frame))).any():
        note("Some rows repeat an earlier row, time and all. Each counts once.")
    return first_copy


def _sort(take: Array, runs: Array, times: Array) -> Array:
    def steps(rows: Array) -> Array:
        return np.where(np.diff(runs[rows]) == 0, np.diff(times[rows]), 1)

    inside = np.diff(runs[take]) == 0
    if (steps(take) < 0).sum() > 9 * (steps(take)[inside] > 0).sum():
        note("The rows are newest first. They are taken in time order.")
        take = take[::-1][np.argsort(runs[take[::-1]], kind="stable")]
    key, step = times[take], steps(take)
    nearly_sorted = (step < 0).mean() < 0.1 if len(step) else True
    if nearly_sorted and (folds := _summer_time_ends(key, step)).any():
        note("The clock goes back an hour at the end of summer time. The rows keep their order.")
        key = key + dates.HOUR * np.append(0, np.cumsum(folds))
        step = step + dates.HOUR * folds
    ordered = np.lexsort((key, runs[take]))
    shared = (np.diff(key[ordered]) == 0) & (np.diff(runs[take][ordered]) == 0)
    if len(shared) > 10 and shared.mean() > 0.3:
        note(
            "Many rows share their time with another. If the table holds several machines or "
            "recordings, name the column that tells them apart in data.run; if it has a row per "
            "time and signal, name the column of signal names in data.tag."
        )
        if nearly_sorted:
            return take
    if (step < 0).any():
        note("The rows are not in time order. They are taken in time order.")
    return take[ordered]


def _summer_time_ends(times: Array, steps: Array) -> Array:
    """[rows - 1], the steps at which local time starts an hour anew, on a weekend night."""
    folds = (steps <= -dates.HOUR // 2) & (times[1:] // dates.HOUR == times[:-1] // dates.HOUR)
    when = pd.DatetimeIndex(times[1:][folds].view("M8[us]"))
    folds[folds] = (when.day_of_week >= 5) & ((when.hour + 1) % 24 <= 4) & (when.year > 1970)
    return folds
