"""Finding the model's signals in new data, and remarking on what is amiss with them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import listing
from cgad.core.series import Array, Signals
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.columns.names import match, names_of, set_aside, unique_names
from cgad.io.columns.units import has_multiples
from cgad.io.time.search import is_time_name


class Placement(NamedTuple):
    """Where the signals are in tables that have these columns."""

    columns: tuple[object, ...]
    positions: Array
    """[signals], -1 where a signal is missing."""
    remarks: list[str]


def positions_of(wanted: Sequence[str], names: Sequence[str]) -> Array:
    return np.array([-1 if at is None else at for at in match(wanted, names)], dtype=int)


def place(signals: Signals, frame: pd.DataFrame, config: DataConfig) -> Placement:
    names = unique_names(frame.columns)
    positions, remarks = positions_of(signals.names, names), []
    if (positions < 0).all() and names == [str(at) for at in range(len(signals))]:
        positions = np.arange(len(signals))
        remarks.append("The columns have no names, so they are taken in the order of training.")
    missing = (positions < 0) & ~signals.of_kind("empty")
    if (positions < 0).all():
        raise DataError(
            f"All the model's signals are missing: {_named(signals, missing)}. The columns are "
            f"{listing(names)}. Give data with the same column names as in training."
        )
    if missing.any() and config.missing == "error":
        raise DataError(
            f"Signals that the model needs are missing: {_named(signals, missing)}. "
            "Add them, or set data.missing=gap to score without them."
        )
    if missing.any():
        remarks.append(f"Signals that are missing count as gaps: {_named(signals, missing)}.")
    known = set_aside(names, config).union(names[at] for at in positions if at >= 0)
    known.update(names[at] for at, dtype in enumerate(frame.dtypes) if dtype.kind == "M")
    if extra := [name for name in names if name not in known and not is_time_name(name)]:
        remarks.append(f"Columns that the model does not know are ignored: {listing(extra)}.")
    return Placement(names_of(frame), positions, remarks)


def on_cells(odd: Mapping[str, str], states: Sequence[str]) -> Iterator[tuple[str, str]]:
    """A remark on each signal with a cell that training cannot account for, under a key."""
    for name, cell in odd.items():
        if name in states and cells.state(cell) is not None:
            yield f"state {name}", f"{name!r} is in a state never seen in training: {cell[:40]!r}."
        else:
            remark = f"Cells such as {cell[:40]!r} in {name!r} count as gaps."
            if has_multiples(cells.quantity(cell)[1]):
                remark += f" To convert them, set data.units.{name} to its unit in training."
            yield f"gap {name}", remark


def on_sentinels(
    names: Sequence[str], found: Iterable[tuple[int, int, float]]
) -> Iterator[tuple[str, str]]:
    """The same for each sentinel value of training that has come again."""
    for _, at, value in found:
        remark = f"{names[at]!r} reads {value:.10g}, a sentinel in training. That counts as a gap."
        yield f"sentinel {at} {value}", remark


def on_infinities(signals: Signals, infinite: Array) -> str:
    """``infinite`` is a mask of rows by signals."""
    return f"Infinite values count as gaps: {_named(signals, infinite.max(axis=0))}."


def _named(signals: Signals, mask: Array) -> str:
    return listing((signals.names[at] for at in np.flatnonzero(mask)), most=20)
