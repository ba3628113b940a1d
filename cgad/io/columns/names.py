"""Column names: making them unique, and finding the column that a name means."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cgad.config.base import MAX_SIGNALS
from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.errors import DataError

UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?")
_COUNTER = re.compile(r"(row|record|line|sample|seq)?(|id|no|nr|num|number|index|idx)|unnamed\d+")


def fold(name: str) -> str:
    """A name without its letter case and spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> str:
    """A name in lower case, without punctuation or a unit in brackets: for recognising it."""
    return re.sub(r"[\W_]+", "", fold(re.sub(r"[(\[][^(\[]*[)\]]\s*$", "", name)))


def is_counter_name(name: str) -> bool:
    """Whether a name is one that row numbers go by."""
    return name.strip() in ("", "#") or bool(words(name) and _COUNTER.fullmatch(words(name)))


def check_width(width: int, what: str) -> None:
    if width > MAX_SIGNALS:
        raise DataError(
            f"{what} has {width:,} columns, and the limit is {MAX_SIGNALS:,}. If it has a row per "
            "signal, set data.transpose=true; otherwise split it into smaller systems."
        )


def unique_names(labels: Iterable[object]) -> list[str]:
    """Labels as text. The levels of a tuple are joined by ``/``; a second ``a`` is ``a.1``."""
    names = ["/".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in labels]
    taken = set(names)
    if len(taken) == len(names):
        return names
    copies: dict[str, int] = {}
    for position, name in enumerate(names):
        if name not in copies:
            copies[name] = 0
            continue
        while names[position] in taken:
            copies[name] += 1
            names[position] = f"{name}.{copies[name]}"
        taken.add(names[position])
    repeated = listing(name for name, count in copies.items() if count)
    note(f"Column names are repeated: {repeated}. The later ones get .1, .2 and so on, in order.")
    return names


def column_names(header: Iterable[str]) -> list[str]:
    """Unique names for the cells of a header. An empty cell is named after its position."""
    return unique_names(name or f"Unnamed: {at}" for at, name in enumerate(header))


class _Names(NamedTuple):
    columns: pd.Index
    names: tuple[Any, ...]
    plain: bool
    """Whether they are unique text."""


_latest = [_Names(pd.Index([]), (), False)]
"""Listing the names takes a tenth of a streamed row's time, and the next row has the same."""


def _names(frame: pd.DataFrame) -> _Names:
    columns, found = frame.columns, _latest[0]
    if not columns.is_(found.columns):
        names = tuple(np.asarray(columns).tolist())
        plain = set(map(type, names)) == {str} and len(set(names)) == len(names)
        found = _latest[0] = _Names(columns, names, plain)
    return found


def names_of(frame: pd.DataFrame) -> tuple[Any, ...]:
    """The columns' names."""
    return _names(frame).names


def with_plain_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The same table, its columns named by unique text."""
    return frame if _names(frame).plain else frame.set_axis(unique_names(frame.columns), axis=1)


def match(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """The position of each wanted name: an exact match first, then ignoring case and spaces."""
    exact = {name: position for position, name in enumerate(names)}
    found = [exact.get(name) for name in wanted]
    if None not in found:
        return found
    spare: dict[str, list[int]] = {}
    for position in sorted(set(range(len(names))).difference(found)):
        spare.setdefault(fold(names[position]), []).append(position)
    unmatched: dict[str, list[int]] = {}
    for slot, name in enumerate(wanted):
        if found[slot] is None and fold(name) in spare:
            unmatched.setdefault(fold(name), []).append(slot)
    for key, slots in unmatched.items():
        if len(slots) > 1 or len(spare[key]) > 1:
            raise DataError(
                f"Cannot tell which of {listing(names[p] for p in spare[key])} is meant by "
                f"{listing(wanted[s] for s in slots)}. Spell the names exactly."
            )
        found[slots[0]] = spare[key][0]
    return found


def find(name: str | None, names: Sequence[str]) -> int | None:
    """The position of one name, if it is given and there."""
    return None if name is None else match([name], names)[0]


def require(name: str, names: Sequence[str], key: str, what: str = "column") -> int:
    """The position of the column that the setting ``key`` names."""
    position = find(name, names)
    if position is None:
        raise DataError(
            f"There is no {what} {name!r}. Set {key} to one of {listing(names, most=20)}."
        )
    return position


def set_aside(names: Sequence[str], config: DataConfig) -> set[str]:
    """The columns that the settings give another role than signal."""
    roles = [name for name in (config.time, config.label, config.run, *config.ignore) if name]
    return {names[position] for position in match(roles, names) if position is not None}
