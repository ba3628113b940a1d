"""Finding the columns of a long table that tell its series apart."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgad.config.base import MAX_SIGNALS
from cgad.core.series import Array
from cgad.io.columns.convert import text_array, texts, trimmed
from cgad.io.series_names import is_source_name, pairs_in

_RECURS = 3
"""A series has at least this many rows. A label with fewer is a comment or a row's number."""

_MAX_PAIRS = 64
"""So many keys of one column are read, since each takes memory for every row."""

_ALTERNATES = 0.8
"""Hosts that are polled in turn change with every row, and a random status with one in two."""


class Label(NamedTuple):
    """One label of all the rows."""

    codes: Array
    """[rows], positions in ``values``."""
    values: list[str]
    """Each once. A row without the label has the empty text."""
    paired: bool = False
    """Whether its cells hold labels of their own, as ``dc=east,host=a`` does."""


def read_labels(frame: pd.DataFrame, tag: str, others: Iterable[str]) -> dict[str, Label]:
    """The labels that ``labels_of`` gives each row, but none with more values than a table has."""
    whole, within = {}, {}
    for name in (tag, *others):
        column = frame[name] if frame[name].dtype != object else texts(frame[name]).to_pandas()
        codes, cells = pd.factorize(column, use_na_sentinel=False)
        if name != tag and len(cells) > MAX_SIGNALS:
            continue
        spelled = text_array(cells.tolist()).fill_null("")
        pairs = [pairs_in(cell) for cell in spelled.to_pylist()] if name != tag else []
        whole[name] = _label(codes, trimmed(spelled).fill_null("").to_pylist(), any(pairs))
        for key in list(dict.fromkeys(key for found in pairs for key in found))[:_MAX_PAIRS]:
            within[key] = _label(codes, [found.get(key, "") for found in pairs])
    return within | whole


def _label(codes: Array, values: list[str], paired: bool = False) -> Label:
    merged, distinct = pd.factorize(np.array(values, object))
    return Label(merged.astype(np.int32)[codes], distinct.tolist(), paired)


def combined(codes: Sequence[Array]) -> Array:
    """[rows], a code for each combination, counted from 0 in the order first met."""
    found = np.zeros(len(codes[0]), np.int64)
    for part in codes:
        found = pd.factorize(found * (int(part.max()) + 1) + part)[0]
    return found


def splitting_keys(series: Array, times: Array, labels: Mapping[str, Label]) -> list[str]:
    """The labels that part what ``series`` codes as one into several that run side by side.

    One that only changes now and then, as a status or a version does, parts nothing.
    """
    chosen: list[str] = []
    moments = pd.factorize(times)[0]
    while True:
        count = int(series.max()) + 1
        varying = {k: v for k, v in labels.items() if len(v.values) > 1 and not v.paired}
        parts = {key: combined([series, label.codes]) for key, label in varying.items()}
        if not (parts := {key: codes for key, codes in parts.items() if codes.max() >= count}):
            return chosen
        order, slots = np.lexsort((times, series)), combined([series, moments])
        merits = {}
        for key, codes in parts.items():
            named, numeric = is_source_name(key), _are_numbers(labels[key].values)
            if evidence := _side_by_side(series, codes, slots, order, named, numeric):
                merits[key] = (named, not numeric, evidence, -codes.max())
        if not merits:
            return chosen
        chosen.append(best := max(merits, key=merits.__getitem__))
        series = parts[best]


def _are_numbers(values: Sequence[str]) -> bool:
    return all(value.lstrip("-").replace(".", "", 1).isdigit() for value in values[:50] if value)


def _side_by_side(
    series: Array, parts: Array, slots: Array, order: Array, named: bool, numeric: bool
) -> tuple[int, int] | None:
    """How many more readings the parts keep, and how often they take turns. None if they do not.

    ``slots`` codes each series and time, and ``order`` sorts the rows by them.
    """
    sizes, count = np.bincount(parts), int(series.max()) + 1
    if np.median(sizes) < _RECURS and (numeric or not named):
        return None
    first_rows = np.unique(combined([slots, parts]), return_index=True)[1]
    shared = np.bincount(slots[first_rows])[slots] > 1
    changes = (np.diff(parts[order]) != 0) & (np.diff(series[order]) == 0)
    returns = int(changes.sum()) - (len(sizes) - count)
    if named and not numeric:
        found = shared.any() or returns > 0
    else:
        found = ((2 * np.bincount(parts, shared) > sizes) & (sizes >= _RECURS)).any()
        rows, turns = np.bincount(series), np.bincount(series[order][1:], changes, count)
        in_turn = (turns >= _ALTERNATES * rows) & (rows >= 10 * _RECURS)
        found |= (named or not numeric) and in_turn.any()
    return (len(first_rows) - int(slots.max()) - 1, returns) if found else None


def constant_labels(rows: Array, labels: Mapping[str, Label]) -> dict[str, str]:
    """The labels that all these rows share."""
    shared = {key: label.codes[rows] for key, label in labels.items()}
    found = {k: labels[k].values[codes[0]] for k, codes in shared.items() if not np.ptp(codes)}
    return {key: value for key, value in found.items() if value}
