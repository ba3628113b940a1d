"""How much of a true graph was found."""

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
