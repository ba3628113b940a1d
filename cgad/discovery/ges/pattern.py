"""An equivalence class of DAGs over the signals of one row, given their past."""

from collections.abc import Iterable, Iterator
from itertools import chain, combinations, pairwise


class Pattern:
    """Nodes below ``width`` are the signals now; higher ones are lagged and are only parents.

    The past is conditioned on, not modelled, so a link from it always keeps its direction.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.parents: list[set[int]] = [set() for _ in range(width)]
        self.children: list[set[int]] = [set() for _ in range(width)]
        self.neighbours: list[set[int]] = [set() for _ in range(width)]
        """The other ends of the undirected links."""

    def adjacent(self, node: int) -> set[int]:
        return self.parents[node] | self.children[node] | self.neighbours[node]

    def linked(self, other: int, node: int) -> bool:
        parents, children = self.parents[node], self.children[node]
        return other in parents or other in self.neighbours[node] or other in children

    def beside(self, *nodes: int) -> set[int]:
        """The given nodes of the row, and their undirected neighbours."""
        return {n for node in nodes if node < self.width for n in (node, *self.neighbours[node])}

    def degree(self, node: int) -> int:
        return len(self.parents[node]) + len(self.children[node]) + len(self.neighbours[node])

    def cliques(self, nodes: Iterable[int]) -> Iterator[frozenset[int]]:
        """Every subset of the nodes, the empty one included, in which all are linked."""
        yield frozenset()
        ordered = sorted(nodes)
        for at, first in enumerate(ordered):
            for rest in self.cliques(n for n in ordered[at + 1 :] if self.linked(n, first)):
                yield rest | {first}

    def path(self, start: int, end: int, blocked: frozenset[int]) -> list[int]:
        """A path that never goes against a link, nor through a blocked node; [] if none."""
        before, frontier = dict.fromkeys([start, *blocked], start), [start]
        for node in frontier:
            if node == end:
                path = [end]
                while path[-1] != start:
                    path.append(before[path[-1]])
                return path[::-1]
            for new in chain(self.children[node], self.neighbours[node]):
                if new not in before:
                    before[new] = node
                    frontier.append(new)
        return []

    def follows(self, path: list[int]) -> bool:
        """Whether an earlier ``path`` is still one."""
        children, neighbours = self.children, self.neighbours
        for a, b in pairwise(path):
            if b not in children[a] and b not in neighbours[a]:
                return False
        return bool(path)

    def unlink(self, source: int, target: int) -> None:
        self.parents[target].discard(source)
        self.neighbours[target].discard(source)
        if source < self.width:
            self.children[source].discard(target)
            self.neighbours[source].discard(target)

    def orient(self, source: int, target: int) -> None:
        """Add this directed link, in place of an undirected one if there is one."""
        self.unlink(source, target)
        self.parents[target].add(source)
        if source < self.width:
            self.children[source].add(target)

    def one_dag(self) -> list[set[int]]:
        """The parents in one DAG of the class: Dor and Tarsi's peeling of sinks."""
        parents = [set(own) for own in self.parents]
        left = set(range(self.width))
        gone: set[int] = set()
        waiting = list(range(self.width))
        while waiting:
            node = waiting.pop()
            if node in gone or not self.children[node] <= gone:
                continue
            neighbours = self.neighbours[node] - gone
            around = neighbours | self.parents[node]
            if all(self.linked(a, n) for n in neighbours for a in around if a != n):
                parents[node] |= neighbours
                gone.add(node)
                waiting += sorted(around & left)
        assert len(gone) == self.width, "a valid operator always leaves an extension"
        return parents

    def completed(self) -> "Pattern":
        """The class that ``one_dag`` belongs to, with just the compelled links directed."""
        dag = self.one_dag()
        result = Pattern(self.width)
        for node, parents in enumerate(dag):
            for parent in parents:
                if parent >= self.width or any(
                    other != parent and not self.linked(other, parent) for other in parents
                ):
                    result.orient(parent, node)
                else:
                    result.neighbours[node].add(parent)
                    result.neighbours[parent].add(node)
        while forced := [
            (a, b) for b, ends in enumerate(result.neighbours) for a in ends if result._forced(a, b)
        ]:
            for a, b in forced:
                result.orient(a, b)
        return result

    def stays_complete(self, source: int, target: int) -> bool:
        """Whether every directed link is still compelled after this one was added.

        For a target that had no undirected link, this local check can stand in for ``completed``.
        """
        heads = {source, target, *self.children[target]}
        return all(
            a >= self.width
            or any(other != a and not self.linked(other, a) for other in self.parents[b])
            or self._forced(a, b)
            for b in heads
            if b < self.width
            for a in self.parents[b]
        )

    def _forced(self, a: int, b: int) -> bool:
        """Whether one of Meek's first three rules turns a - b into a -> b."""
        between = self.neighbours[a] & self.parents[b]
        return (
            any(not self.linked(parent, b) for parent in self.parents[a])
            or not self.children[a].isdisjoint(self.parents[b])
            or any(not self.linked(c, d) for c, d in combinations(between, 2))
        )
