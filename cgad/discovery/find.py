"""From prepared data to a graph: everything that the searches share."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

import numpy as np

from cgad.config.discovery import (
    FullGraphConfig,
    GesConfig,
    GraphConfig,
    NoDiscoveryConfig,
    PcmciConfig,
    SearchConfig,
    TransferEntropyConfig,
)
from cgad.config.root import Config
from cgad.core import notes
from cgad.core.series import Array, Runs
from cgad.discovery import knowledge
from cgad.discovery.confidence import LEVEL, Features, curved, linear, ranked, with_confidence
from cgad.discovery.orientation import with_directions
from cgad.discovery.problem import Edge, Problem, supported_lag
from cgad.discovery.redundancy import exact_relations
from cgad.discovery.time_scales import over_time_scales
from cgad.errors import ConfigError
from cgad.graph import Graph, Link

MOST_FULL_LINKS = 2_000_000

Search = Callable[[Problem, GesConfig], list[Edge]]


class Method(NamedTuple):
    module: str
    """Holds ``search(problem, settings) -> list[Edge]``, and is imported only when used."""
    reach: int = 1
    """How many times the largest lag the search looks back."""
    same_row: bool = True
    """Whether it finds same-row links, and so must not see exact copies of a signal."""


METHODS = {
    "pcmci": Method("constraint.search", reach=2),
    "pcmci_plus": Method("constraint.search", reach=2),
    "pc": Method("constraint.search", reach=2),
    "ges": Method("ges.search"),
    "fges": Method("ges.search"),
    "granger_lasso": Method("granger_lasso", same_row=False),
    "transfer_entropy": Method("transfer_entropy.search", same_row=False),
}


class Found(NamedTuple):
    links: list[Link]
    predictors: list[Link]
    """Links that predict. Any that is also in ``links``, or against the rules, is dropped later."""


def find_graph(data: Runs, config: Config, known: Graph | None = None) -> Graph:
    """The graph over all of the data's signals: the known one if given, otherwise discovered."""
    names = data.signals.names
    rules = knowledge.spelled_rules(config.graph, names)
    if known is None:
        found = _discover(data, config.model_copy(update={"graph": rules}))
    else:
        found = Found(*knowledge.known_links(known, names))
    links, predictors = knowledge.apply_rules(*found, rules)
    position = {name: at for at, name in enumerate(names)}
    for listed in (links, predictors):
        listed.sort(key=lambda link: (position[link.target], link.lag, position[link.source]))
    return Graph(names, links, predictors)


def _discover(data: Runs, config: Config) -> Found:
    settings = config.discovery
    varying = np.flatnonzero(data.signals.varying)
    if isinstance(settings, NoDiscoveryConfig) or not len(varying):
        return Found([], [])
    if isinstance(settings, FullGraphConfig):
        return Found(_full([data.signals.names[at] for at in varying], settings), [])
    if settings.kind != "transfer_entropy":  # There an outlier affects only its own chunk.
        data = data.without_outliers()
    if isinstance(settings, PcmciConfig) and settings.spectrum:
        from cgad.discovery.constraint.spectrum import subsampled

        data, stride, lag = subsampled(data, settings.max_lag)
        # The rules speak of lags in rows, so they are applied once the lags are in rows again.
        found = _search(data, config.model_copy(update={"graph": GraphConfig()}), lag)
        return Found(*([one._replace(lag=one.lag * stride) for one in part] for part in found))
    return _search(data, config, settings.max_lag)


def _search(data: Runs, config: Config, max_lag: int) -> Found:
    settings, rules = config.discovery, config.graph
    columns = np.flatnonzero(data.signals.varying)
    method = METHODS[settings.kind]
    same_row = method.same_row and getattr(settings, "same_row", True)
    max_lag = supported_lag(data, max_lag, method.reach)
    if not max_lag and not same_row:
        return Found([], [])
    links: list[Link] = []
    if same_row:
        problem = _problem(data, columns, config, 0)
        exact = exact_relations(problem)
        links += _named(exact, problem, rules, "dag")
        if derived := sorted({edge.target for edge in exact}):
            notes.note(
                f"{notes.listing(data.signals.names[at] for at in columns[derived])}: exact copies "
                "or sums of other signals, so linked to those and left out of the search."
            )
            columns = np.delete(columns, derived)
    problem = _problem(data, columns, config, max_lag)
    search = import_module(f"cgad.discovery.{method.module}").search
    found = _assessed(search(problem, settings), problem, config)
    if isinstance(settings, GesConfig) and settings.orient:
        found = _reassessed(found, problem, settings, search)
    return Found(links + found.links, found.predictors)


def _weighed(edges: list[Edge], problem: Problem, settings: SearchConfig) -> list[Edge]:
    """A search's edges with their directions and confidences."""
    if getattr(settings, "orient", False):
        edges = with_directions(problem, edges)
    if isinstance(settings, TransferEntropyConfig):  # That resamples its own estimates.
        return edges
    alpha = getattr(settings, "alpha", None)
    level = alpha if isinstance(alpha, float) else LEVEL
    return with_confidence(problem, edges, _features(settings), level)


def _assessed(edges: list[Edge], problem: Problem, config: Config) -> Found:
    """Orient and weigh what a search found. Whatever that takes away stays as a predictor."""
    settings = config.discovery
    assert isinstance(settings, SearchConfig)
    unoriented = getattr(settings, "unoriented", "both")
    searched = _named(edges, problem, config.graph, unoriented)
    edges = _weighed(edges, problem, settings)
    # A link that lost its direction is not used the other way too: the search had no need of that.
    used = {link[:3] for link in searched}
    firm, dropping = [edge for edge in edges if edge.firm], unoriented == "drop"
    links = _named(firm, problem, config.graph, "drop" if dropping else "both")
    links = [link for link in links if link.oriented or link[:3] in used]
    leaning = [edge._replace(oriented=False) for edge in edges if not edge.firm]
    links += _named(leaning, problem, config.graph, "drop" if dropping else "dag")
    assessed = {link[:3]: link for link in links}
    return Found(
        [link for link in links if link.confidence >= settings.min_confidence],
        [assessed.get(link[:3], link._replace(confidence=0.0)) for link in searched],
    )


def _reassessed(found: Found, problem: Problem, settings: GesConfig, search: Search) -> Found:
    """Split links from predictors again, with coarser time scales. The inputs stay the same."""
    inputs = {link[:3]: link for link in found.predictors + found.links}
    weighed = over_time_scales(
        list(inputs.values()),
        problem,
        lambda each: _weighed(search(each, settings), each, settings),
    )
    # A link that was reversed stays a predictor even where no confidence is asked for.
    listed = {link[:3] for link in found.links}
    held = [link for link in weighed if link.confidence or link[:3] in listed]
    return Found([link for link in held if link.confidence >= settings.min_confidence], weighed)


def _features(settings: SearchConfig) -> Features:
    """The terms in which the search saw its links."""
    if isinstance(settings, GesConfig) and settings.score == "kernel":
        return curved
    return ranked if getattr(settings, "test", None) == "robust_parcorr" else linear


def _problem(data: Runs, columns: Array, config: Config, max_lag: int) -> Problem:
    names = [data.signals.names[at] for at in columns]
    if len(names) ** 2 * (max_lag + 1) > 200_000_000:
        raise ConfigError(
            f"{len(names)} signals at {max_lag + 1} lags have too many possible links to search. "
            "Lower discovery.max_lag, leave signals out, or give a known graph."
        )
    allowed = knowledge.allowed_links(config.graph, names, max_lag)
    return Problem(data, columns, allowed, config.seed)


def _named(edges: list[Edge], problem: Problem, rules: GraphConfig, unoriented: str) -> list[Link]:
    """Name the edges, and deal with those whose direction neither data nor rules determine."""
    names, links = problem.names, []
    for edge in edges:
        link = Link(names[edge.source], names[edge.target], *edge[2:6])
        link = knowledge.orient_by_rules(link, rules)
        if link.oriented or unoriented != "drop":
            links.append(link)
        if not link.oriented and unoriented == "both":
            links.append(link._replace(source=link.target, target=link.source))
    return links


def _full(names: list[str], settings: FullGraphConfig) -> list[Link]:
    lags = range(0 if settings.same_row else 1, settings.max_lag + 1)
    if len(names) ** 2 * len(lags) > MOST_FULL_LINKS:
        raise ConfigError(
            f"A full graph of {len(names)} signals up to lag {settings.max_lag} has over "
            f"{MOST_FULL_LINKS:,} links. Lower discovery.max_lag, or choose another discovery.kind."
        )
    return [
        Link(source, target, lag, 1.0, lag > 0)
        for target in names
        for lag in lags
        for source in names
        if lag or source != target
    ]
