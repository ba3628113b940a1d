"""Models without a graph, to compare with."""
