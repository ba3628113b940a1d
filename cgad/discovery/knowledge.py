"""What the user knows: a whole graph, or links that must or must not be there."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import count

import numpy as np

from cgad import notes
from cgad.config.discovery import GraphConfig
from cgad.errors import ConfigError, DataError
from cgad.graph import Graph, Link
from cgad.series import Array


def check_rules(rules: GraphConfig, names: Sequence[str]) -> None:
    """Refuse a rule about a signal that the data do not have."""
    for key, listed in (("required", rules.required), ("forbidden", rules.forbidden)):
        if unknown := _unknown((n for rule in listed for n in (rule.source, rule.target)), names):
            raise ConfigError(
                f"graph.{key} names {notes.listing(unknown)}, which the data do not have. "
                f"{_hint(unknown, names)}"
            )


def known_links(known: Graph, names: Sequence[str]) -> list[Link]:
    """The links of a given graph between signals that the data have."""
    unknown = _unknown((n for link in known.links for n in (link.source, link.target)), names)
    absent = set(unknown)
    links = [link for link in known.links if absent.isdisjoint((link.source, link.target))]
    if unknown:
        problem = f"The graph names {notes.listing(unknown)}, which the data do not have"
        if not links:
            raise DataError(f"{problem}, so none of its links is left. {_hint(unknown, names)}")
        notes.note(
            f"{problem}, so {len(known.links) - len(links)} of its {len(known.links)} links are "
            f"left out. {_hint(unknown, names)}"
        )
    return links


def allowed_links(rules: GraphConfig, names: Sequence[str], max_lag: int) -> Array:
    """[source, target, lag], False for a forbidden link and for a signal with itself at lag 0."""
    position = {name: at for at, name in enumerate(names)}
    allowed = np.ones((len(names), len(names), max_lag + 1), dtype=bool)
    np.fill_diagonal(allowed[:, :, 0], False)
    for rule in rules.forbidden:
        if rule.source in position and rule.target in position:
            lags = slice(None) if rule.lag is None else slice(rule.lag, rule.lag + 1)
            allowed[position[rule.source], position[rule.target], lags] = False
    return allowed


def settle_direction(link: Link, rules: GraphConfig) -> Link:
    """Turn a same-row link that was found the way that the rules leave open or demand."""
    if link.lag:
        return link
    ways = (link, link._replace(source=link.target, target=link.source))
    open_ways = [way for way in ways if not rules.forbids(*way[:3])]
    demanded = [way for way in open_ways if any(r.covers(*way[:3]) for r in rules.required)]
    left = demanded or open_ways
    return left[0]._replace(oriented=True) if len(left) == 1 else link


def obey(links: Iterable[Link], rules: GraphConfig) -> list[Link]:
    """Take out the forbidden links, and add the required ones that are missing."""
    kept = [link for link in links if not rules.forbids(*link[:3])]
    for rule in sorted(rules.required, key=lambda rule: rule.lag is None):
        if not any(rule.covers(*link[:3]) for link in kept):
            lags = count(int(rule.source == rule.target)) if rule.lag is None else [rule.lag]
            lag = next(lag for lag in lags if not rules.forbids(rule.source, rule.target, lag))
            kept.append(Link(rule.source, rule.target, lag))
    return kept


def _unknown(mentioned: Iterable[str], names: Sequence[str]) -> list[str]:
    present = set(names)
    return [name for name in dict.fromkeys(mentioned) if name not in present]


def _hint(unknown: Sequence[str], names: Sequence[str]) -> str:
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(unknown[0].casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r} for {unknown[0]!r}?"
    return f"Use the names of the signals: {notes.listing(names)}."
