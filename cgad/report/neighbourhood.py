"""The part of the causal graph that is worth drawing for one event."""

from collections import defaultdict
from typing import Any

from cgad.graph import Graph, Link
from cgad.graph.positions import layout
from cgad.report.sentences import changed_links
from cgad.results import Explanation
from cgad.results.explanation import candidates

MAX_NODES = 12
MAX_BROKEN = 3


def neighbourhood(graph: Graph, why: Explanation, plotted: list[str]) -> dict[str, Any]:
    """The cause, the plotted signals, the ends of the changed links, and their neighbours."""
    cause = why.causes.index[0]
    broken = [Link(*link) for link in changed_links(why)[:MAX_BROKEN].itertuples(index=False)]
    core = [*plotted, *(name for link in broken for name in link[:2])]
    near = [link for link in graph.links if link.source in core or link.target in core]
    near.sort(key=lambda link: (cause not in link[:2], -abs(link.weight)))
    ranked = [*core, *(name for link in near for name in link[:2])]
    if len(graph.signals) <= MAX_NODES:
        ranked += graph.signals
    shown = set(list(dict.fromkeys(ranked))[:MAX_NODES])
    names = [name for name in graph.signals if name in shown]
    lags = defaultdict(set)
    for link in (*(link for link in graph.links if link.source != link.target), *broken):
        if link.source in shown and link.target in shown:
            lags[link.source, link.target].add(int(link.lag))
    places = layout(graph, names)
    roles = dict.fromkeys(plotted, "affected") | dict.fromkeys(candidates(why.causes)[:3], "cause")
    return {
        "total": len(graph.signals),
        "nodes": [
            {"name": name, "x": places[name][0], "y": -places[name][1], "role": roles.get(name, "")}
            for name in names
        ],
        "links": [
            {
                "source": names.index(pair[0]),
                "target": names.index(pair[1]),
                "lags": sorted(found),
                "broken": any(link[:2] == pair for link in broken),
            }
            for pair, found in lags.items()
        ],
    }
