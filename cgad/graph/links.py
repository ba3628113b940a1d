"""Links, and the checked set of them that a graph's files and picture are made from."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from cgad.config.base import MAX_LAG
from cgad.core import notes
from cgad.errors import DataError


class _Fields(NamedTuple):
    source: str
    target: str
    lag: int
    weight: float
    oriented: bool


class Link(_Fields):
    """``source``, ``lag`` rows ago, drives ``target``.

    ``oriented`` is false where the data did not determine the direction. The link is used as it
    stands either way, so one that is used both ways is listed twice.

    It unpacks and compares as the five fields before ``confidence``, which is an attribute only.
    """

    confidence: float = 1.0
    """From 0 to 1, the share of resamples of the rows in which the link held; 1 if it was given."""

    def __new__(
        cls,
        source: str,
        target: str,
        lag: int = 0,
        weight: float = 1.0,
        oriented: bool = True,
        confidence: float = 1.0,
    ) -> Self:
        link = super().__new__(cls, source, target, lag, weight, oriented)
        if confidence != 1:  # Spares the millions of links of a full graph a dict each.
            link.confidence = confidence
        return link

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, confidence={self.confidence})"

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "confidence": self.confidence, **changes})

    def record(self) -> tuple[str, str, int, float, bool, float]:
        """The values of all ``COLUMNS``."""
        return (*self, self.confidence)


COLUMNS = _Fields.__annotations__ | {"confidence": float}
"""The name and type of each column in a table of links."""


class LinkSet:
    """Signals and the links among them: the data of a ``Graph``, without its methods."""

    def __init__(
        self,
        signals: Iterable[str],
        links: Iterable[Sequence[Any]] = (),
        predictors: Iterable[Sequence[Any]] = (),
    ) -> None:
        self.signals = tuple(map(str, signals))
        self.links = tuple(map(checked_link, links))
        self.predictors = tuple(map(checked_link, predictors))
        every = self.links + self.predictors
        known = set(self.signals)
        if len(known) < len(self.signals):
            repeated = (name for name, times in Counter(self.signals).items() if times > 1)
            raise DataError(f"The graph lists {notes.listing(repeated)} twice. Rename one of them.")
        if unknown := {name for link in every for name in link[:2]} - known:
            raise DataError(
                f"The links name {notes.listing(sorted(unknown))}, which the graph's signals do "
                "not. Add them to the signals."
            )
        for (source, target, lag), times in Counter(link[:3] for link in every).items():
            if times > 1:
                raise DataError(
                    f"The link {source!r} -> {target!r} at lag {lag} is listed twice. Remove one."
                )


def checked_link(fields: Sequence[Any]) -> Link:
    """A link of plain Python values, or an error that says what is wrong with it."""
    try:
        if isinstance(fields, str):
            raise TypeError
        link = fields if isinstance(fields, Link) else Link(*fields)
        source, target, lag, weight, oriented, confidence = link.record()
        rows, weight, confidence = float(lag), float(weight), float(confidence)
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
    elif not 0 <= confidence <= 1:
        fault = f"has confidence {confidence}. Give a number from 0 to 1."
    else:
        return Link(source, target, int(rows), weight, bool(oriented), confidence)
    raise DataError(f"The link {source!r} -> {target!r} {fault}")


def dump_graph(graph: LinkSet) -> dict[str, list]:
    """The graph as JSON values, in the arguments of ``LinkSet``.

    A confidence of 1 and an empty list of predictors are left out. A given graph thus keeps its
    form, by which run folders and fleets recognise it.
    """

    def listed(links: Iterable[Link]) -> list[list]:
        return [list(link if link.confidence == 1 else link.record()) for link in links]

    predictors = {"predictors": listed(graph.predictors)} if graph.predictors else {}
    return {"signals": list(graph.signals), "links": listed(graph.links), **predictors}
