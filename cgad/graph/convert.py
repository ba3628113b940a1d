"""Links to and from what users have: a table of links, or a networkx graph."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from cgad.core import notes
from cgad.errors import DataError
from cgad.graph.links import COLUMNS, Link, LinkSet, checked_link

if TYPE_CHECKING:
    import networkx as nx

Record = tuple[str, Mapping[str, Any]]
"""Where a link stands, for messages, and its fields by name."""

_TRUTHS = {"true": True, "yes": True, "1": True, "1.0": True}
_TRUTHS |= {"false": False, "no": False, "0": False, "0.0": False}
# A spreadsheet saves TRUE and FALSE in its own language.
_TRUTHS |= dict.fromkeys(("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True)
_TRUTHS |= dict.fromkeys(("falsch", "faux", "falso", "onwaar"), False)


def from_frame(frame: pd.DataFrame) -> LinkSet:
    """A link per row."""
    header, rows = field_names(frame.columns), frame.astype(object).itertuples(name=None)
    return from_records((f"Row {at}", dict(zip(header, row, strict=True))) for at, *row in rows)


def field_names(header: Iterable[object]) -> list[str]:
    """A table's column names without case and spaces. It must have a source and a target."""
    names = [str(name).strip().lower() for name in header]
    if "source" not in names or "target" not in names:
        raise DataError(
            "A table of links needs the columns 'source' and 'target' ('lag', 'weight', "
            f"'oriented' and 'confidence' are optional), and this one has "
            f"{notes.listing(names) or 'none'}."
        )
    return names


def to_networkx(graph: LinkSet, keys: Iterable[object]) -> "nx.MultiDiGraph":
    """A node per signal, and an edge per link under its key."""
    import networkx as nx

    network = nx.MultiDiGraph()
    network.add_nodes_from(graph.signals)
    for key, link in zip(keys, graph.links, strict=True):
        fields = dict(zip(COLUMNS, link.record(), strict=True))
        network.add_edge(fields.pop("source"), fields.pop("target"), key, **fields)
    return network


def from_networkx(network: "nx.Graph") -> LinkSet:
    """The edges, with their ``lag`` and ``weight`` if any. An undirected one goes both ways."""
    undirected = {} if network.is_directed() else {"oriented": False}
    return from_records(
        (
            (f"Edge ({u!r}, {v!r})", {**fields, **undirected, "source": u, "target": v})
            for u, v, fields in (network.to_directed() if undirected else network).edges(data=True)
        ),
        map(str, network.nodes),
    )


def from_records(records: Iterable[Record], signals: Iterable[str] = ()) -> LinkSet:
    """Read links whose fields may be text or left out. Of a repeated link the first counts."""
    names = dict.fromkeys(signals)
    links: dict[tuple, Link] = {}
    for place, record in records:
        given = {key: record[key] for key in COLUMNS if not _blank(record.get(key))}
        if not given:
            continue
        try:
            link = _link(given)
        except DataError as error:
            raise DataError(f"{place}: {error}") from None
        links.setdefault(link[:3], link)
        names.update(dict.fromkeys(link[:2]))
    return LinkSet(names, links.values())


def _blank(cell: object) -> bool:
    return not cell if isinstance(cell, str) else pd.isna(cell) is True


def _link(given: Mapping[str, Any]) -> Link:
    if "source" not in given or "target" not in given:
        raise DataError("A link needs both a source and a target. Fill them in, or remove it.")
    source, target = str(given["source"]), str(given["target"])
    oriented = _TRUTHS.get(str(given.get("oriented", True)).strip().lower())
    if oriented is None:
        raise DataError(f"'oriented' is {given['oriented']!r}. Write true or false.")
    lag = _number(given, "lag", 1 if source == target else 0)
    weight = _number(given, "weight", 1)
    return checked_link((source, target, lag, weight, oriented, _confidence(given)))


def _confidence(given: Mapping[str, Any]) -> float:
    """Users' tables may have a column of this name in their own terms, which is no error."""
    with suppress(DataError):
        if 0 <= (confidence := _number(given, "confidence", 1)) <= 1:
            return confidence
    notes.note("A link's confidence is not a number from 0 to 1, so it counts as 1.")
    return 1.0


def _number(given: Mapping[str, Any], key: str, default: float) -> float:
    try:
        return float(str(given.get(key, default)).replace(",", "."))
    except ValueError:
        raise DataError(f"{key!r} is {given[key]!r}. Write a number, or leave it empty.") from None
