"""What the user knows: a whole graph, or links that must or must not be there."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import count

import numpy as np

from cgad.config.discovery import GraphConfig
from cgad.core import notes
from cgad.core.series import Array
from cgad.errors import ConfigError, DataError
from cgad.graph import Graph, Link
from cgad.io.columns.names import match


def spelled_rules(rules: GraphConfig, names: Sequence[str]) -> GraphConfig:
    """The rules in the data's spelling. One about a signal that the data lack is refused."""
    spelled = {}
    for key, listed in (("required", rules.required), ("forbidden", rules.forbidden)):
        name, unknown = _spelling((n for rule in listed for n in (rule.source, rule.target)), names)
        if unknown:
            raise ConfigError(
                f"graph.{key} names {notes.listing(unknown)}, which the data do not have. "
                f"{_hint(unknown, names)}"
            )
        spelled[key] = tuple(
            rule.model_copy(update={"source": name[rule.source], "target": name[rule.target]})
            for rule in listed
        )
    rules = rules.model_copy(update=spelled)
    for source, target, lag in ((rule.source, rule.target, rule.lag) for rule in rules.required):
        if rules.forbids(source, target, lag):
            raise ConfigError(
                f"The link {source!r} -> {target!r} is in both graph.required and "
                "graph.forbidden. Remove one of the two."
            )
    return rules


def known_links(known: Graph, names: Sequence[str]) -> tuple[list[Link], list[Link]]:
    """The links and the predictors of a given graph between signals that the data have."""
    name, _ = _spelling((n for link in known.links + known.predictors for n in link[:2]), names)
    unknown = list(dict.fromkeys(n for link in known.links for n in link[:2] if n not in name))
    links, predictors = (
        [
            link._replace(source=name[link.source], target=name[link.target])
            for link in listed
            if link.source in name and link.target in name
        ]
        for listed in (known.links, known.predictors)
    )
    if unknown:
        problem = f"The graph names {notes.listing(unknown)}, which the data do not have"
        if not links:
            raise DataError(f"{problem}, so none of its links is left. {_hint(unknown, names)}")
        notes.note(
            f"{problem}, so {len(known.links) - len(links)} of its {len(known.links)} links are "
            f"left out. {_hint(unknown, names)}"
        )
    return links, predictors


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


def orient_by_rules(link: Link, rules: GraphConfig) -> Link:
    """Turn a same-row link that was found the way that the rules leave open or demand."""
    if link.lag:
        return link
    ways = (link, link._replace(source=link.target, target=link.source))
    open_ways = [way for way in ways if not rules.forbids(*way[:3])]
    demanded = [way for way in open_ways if any(r.covers(*way[:3]) for r in rules.required)]
    left = demanded or open_ways
    return left[0]._replace(oriented=True) if len(left) == 1 else link


def apply_rules(
    links: list[Link], predictors: list[Link], rules: GraphConfig
) -> tuple[list[Link], list[Link]]:
    """Take out what is forbidden, and make what is required a link of confidence 1."""
    given = {link[:3] for link in links}
    kept: list[Link] = []
    rest: list[Link] = []
    for link in (*links, *(link for link in predictors if link[:3] not in given)):
        if rules.forbids(*link[:3]):
            continue
        if any(rule.covers(*link[:3]) for rule in rules.required):
            kept.append(link._replace(confidence=1.0))
        else:
            (kept if link[:3] in given else rest).append(link)
    for rule in sorted(rules.required, key=lambda rule: rule.lag is None):
        if not any(rule.covers(*link[:3]) for link in kept):
            lags = count(int(rule.source == rule.target)) if rule.lag is None else [rule.lag]
            lag = next(lag for lag in lags if not rules.forbids(rule.source, rule.target, lag))
            kept.append(Link(rule.source, rule.target, lag))
    return kept, rest


def _spelling(mentioned: Iterable[str], names: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The signal that each mentioned name means, and the names that mean none."""
    wanted = list(dict.fromkeys(mentioned))
    places = zip(wanted, match(wanted, names), strict=True)
    meant = {name: names[at] for name, at in places if at is not None}
    return meant, [name for name in wanted if name not in meant]


def _hint(unknown: Sequence[str], names: Sequence[str]) -> str:
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(unknown[0].casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r} for {unknown[0]!r}?"
    return f"Use the names of the signals: {notes.listing(names)}."
