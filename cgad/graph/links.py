"""Links, and the checked set of them that a graph's files and picture are made from."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from cgad.config.base import MAX_LAG
from cgad.core import notes
from cgad.errors import DataError


class Link(NamedTuple):
    """``source``, ``lag`` rows ago, drives ``target``.

    ``oriented`` is false where the data did not determine the direction. The link is used as it
    stands either way, so one that is used both ways is listed twice.
    """

    source: str
    target: str
    lag: int = 0
    weight: float = 1.0
    oriented: bool = True


class LinkSet:
    """Signals and the links among them: the data of a ``Graph``, without its methods."""

    def __init__(self, signals: Iterable[str], links: Iterable[Sequence[Any]] = ()) -> None:
        self.signals = tuple(map(str, signals))
        self.links = tuple(map(checked_link, links))
        known = set(self.signals)
        if len(known) < len(self.signals):
            repeated = (name for name, times in Counter(self.signals).items() if times > 1)
            raise DataError(f"The graph lists {notes.listing(repeated)} twice. Rename one of them.")
        if unknown := {name for link in self.links for name in link[:2]} - known:
            raise DataError(
                f"The links name {notes.listing(sorted(unknown))}, which the graph's signals do "
                "not. Add them to the signals."
            )
        for (source, target, lag), times in Counter(link[:3] for link in self.links).items():
            if times > 1:
                raise DataError(
                    f"The link {source!r} -> {target!r} at lag {lag} is listed twice. Remove one."
                )


def checked_link(fields: Sequence[Any]) -> Link:
    """A link of plain Python values, or an error that says what is wrong with it."""
    try:
        if isinstance(fields, str):
            raise TypeError
        source, target, lag, weight, oriented = Link(*fields)
        rows, weight = float(lag), float(weight)
    except (TypeError, ValueError, OverflowError):
        raise DataError(
            f"{fields!r:.200} is not a link. Give a source, a target, a whole lag and a weight."
        ) from None
    source, target = str(source), str(target)
    if not (rows.is_integer() and 0 <= rows <= MAX_LAG):
        fault = f"has lag {rows:g}. Give a whole number of rows from 0 to {MAX_LAG}."
    elif source == target and rows == 0:
        fault = "makes a signal its own cause at lag 0. Give a lag of 1 or more, or remove it."
    elif not math.isfinite(weight):
        fault = f"has weight {weight}. Give a finite number."
    else:
        return Link(source, target, int(rows), weight, bool(oriented))
    raise DataError(f"The link {source!r} -> {target!r} {fault}")


def dump_graph(graph: LinkSet) -> dict[str, list]:
    """The graph as JSON values."""
    return {"signals": list(graph.signals), "links": [list(link) for link in graph.links]}
