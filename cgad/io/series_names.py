"""Naming a series that several labels identify, such as a metric and a host."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from cgad.io.columns.cells import text_of
from cgad.io.columns.names import unique_names, words

Labels = Mapping[str, str]

_PAIR = re.compile(
    r'\s*"?([^\W\d][\w./-]*)"? ?(?:=|(?<="):) ?'
    r'("(?:[^"\\]|\\.)*" *|(?:[^,;\\]|\\.)*)(?:[,;]|$)'
)
_SOURCE = re.compile(
    r"(host|instance|server|machine|device|asset|node|pod|container|service|job|site|station|plant"
    r"|line|equipment|sensor|topic|interface|disk|mountpoint|cpu|core|region|dc|series|tags|labels"
    r"|metric|measurement|field)(name|id)?"
)


def is_source_name(key: str) -> bool:
    """Whether a label is named as those are that say where a reading comes from."""
    return bool(_SOURCE.fullmatch(words(key)))


def pairs_in(cell: str) -> dict[str, str]:
    """The labels in a cell such as ``dc=east,host=a`` or ``{host="a"}``. Empty for other text."""
    text = cell.strip().removeprefix("{").removesuffix("}") if len(cell) < 4096 else ""
    pairs, at = {}, 0
    while at < len(text):
        if not (found := _PAIR.match(text, at)):
            return {}
        pairs[found[1]], at = re.sub(r"\\(.)", r"\1", found[2].strip().strip('"')), found.end()
    return pairs


def labels_of(record: Mapping[str, object]) -> dict[str, str]:
    """The labels of a row: each cell under its column's name, and the pairs within the cells."""
    given = {key: text for key, cell in record.items() if (text := text_of(cell).strip(' \t"'))}
    within = (pairs_in(text_of(record[key])) for key in given)
    return {key: value for pairs in within for key, value in pairs.items()} | given


def distinguishing_keys(series: Sequence[Labels], first: Iterable[str] = ()) -> list[str]:
    """``first``, and then as few more keys as tell the series apart."""

    def distinct(keys: Sequence[str]) -> int:
        return len({tuple(labels.get(key, "") for key in keys) for labels in series})

    def merit(key: str) -> tuple[int, bool, int]:
        length = max(len(labels.get(key, "")) for labels in series)
        return distinct([*chosen, key]), is_source_name(key), -length

    chosen, keys = list(first), sorted({key for labels in series for key in labels})
    while distinct(chosen) < distinct([*chosen, *keys]):
        chosen.append(max(keys, key=merit))
    return chosen


@dataclass(frozen=True)
class SeriesNames:
    """How the series of a long table are named, which a model keeps so that names stay the same.

    Example:
        >>> hosts = [labels_of({"name": "load", "tags": f"dc=east,host={h}"}) for h in "ab"]
        >>> naming = SeriesNames(tuple(distinguishing_keys(hosts, ["name"])))
        >>> naming.names(hosts), naming.name({"name": "load", "host": "c"})
        (['load/a', 'load/b'], 'load/c')
    """

    keys: tuple[str, ...] = ()
    """The labels whose values, joined by ``/``, make a name. Empty for a wide table."""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each name, all the labels of its series."""

    def name(self, labels: Labels) -> str:
        """The name of one series, or of the series of one row."""
        return "/".join(filter(None, map(labels.get, self.keys)))

    def names(self, series: Sequence[Labels]) -> list[str]:
        """A different name for each series.

        Of those that ``keys`` do not tell apart, the one known from training keeps the name, and
        the others add the labels in which they differ.
        """
        names = [self.name(labels) for labels in series]
        sharing: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            sharing.setdefault(name, []).append(at)
        for name, positions in sharing.items():
            more = distinguishing_keys([series[at] for at in positions]) if positions[1:] else []
            known = self.labels.get(name)
            for at in positions:
                if known is None or any(series[at].get(key) != known.get(key) for key in more):
                    names[at] = "/".join(filter(None, [name, *map(series[at].get, more)]))
        return unique_names(names)
