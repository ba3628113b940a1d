"""How much of a true graph was found."""

from collections.abc import Collection

from cgad.graph import Graph
from cgad.metrics.detection import ratio


def _arrows(graph: Graph) -> set[tuple[str, str, int]]:
    """The links between different signals. An unoriented one claims both directions."""
    links = [link for link in graph.links if link.source != link.target]
    forwards = {(link.source, link.target, link.lag) for link in links}
    return forwards | {(link.target, link.source, link.lag) for link in links if not link.oriented}


def graph_metrics(found: Graph, truth: Graph) -> dict[str, float | None]:
    """Precision and recall over links with their direction and lag, self-links left out."""
    claimed, true = _arrows(found), _arrows(truth)
    return {
        "graph_precision": ratio(len(claimed & true), len(claimed)),
        "graph_recall": ratio(len(claimed & true), len(true)),
    }


def linked_pairs(graph: Graph) -> frozenset[tuple[str, str]]:
    """The (source, target) of the links between different signals, at any lag."""
    return frozenset(arrow[:2] for arrow in _arrows(graph))


def pair_f1(
    found: Collection[tuple[str, str]], truth: Collection[tuple[str, str]]
) -> dict[str, float | None]:
    """F1 = 2 |found & true| / (|found| + |true|) over pairs, with their direction and without."""
    figures = {}
    for name, form in (("directed_f1", tuple), ("undirected_f1", frozenset)):
        claimed, true = ({form(p) for p in pairs if p[0] != p[1]} for pairs in (found, truth))
        figures[name] = ratio(2 * len(claimed & true), len(claimed) + len(true))
    return figures
