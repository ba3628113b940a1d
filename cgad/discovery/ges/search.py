"""Greedy equivalence search (GES), with the caching that makes it FGES.

A step changes the neighbourhood of a few signals, so only their moves are scored again.

References:
    D. M. Chickering, "Optimal structure identification with greedy search", Journal of Machine
    Learning Research 3, 507-554, 2002.
    J. Ramsey, M. Glymour, R. Sanchez-Romero and C. Glymour, "A million variables and more: the
    fast greedy equivalence search algorithm for learning high-dimensional graphical causal
    models, with an application to functional magnetic resonance images", International Journal
    of Data Science and Analytics, 2016.
"""

import heapq
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cgad.config.discovery import GesConfig
from cgad.core import notes, progress
from cgad.core.series import Array
from cgad.discovery.correlation import Correlation, correlate
from cgad.discovery.ges.pattern import Pattern
from cgad.discovery.ges.scores import Bic, Score
from cgad.discovery.parcorr import MatrixParCorr
from cgad.discovery.problem import Edge, Problem
from cgad.discovery.screening import screen, screening_note

MOST_SIGNALS = 600
"""Beyond this the candidate parents are screened, since the moves grow with its square."""
_CANDIDATES = 24
_DIGITS = 6
"""Gains are rounded, so that rounding error never chooses between equivalent moves."""


class Move(NamedTuple):
    """Add or remove source -> target, with ``clique`` the neighbours that become parents."""

    loss: float
    target: int
    source: int
    clique: frozenset[int]


def search(problem: Problem, settings: GesConfig) -> list[Edge]:
    """One DAG of the best class, weighted by partial correlation given the other parents."""
    correlation, width = correlate(problem, problem.max_lag), problem.width
    score: Score
    if settings.score == "kernel":
        from cgad.discovery.ges.kernel_score import KernelScore

        score = KernelScore(problem)
    else:
        score = Bic(correlation, settings.penalty_discount)
    allowed = problem.allowed if width <= MOST_SIGNALS else _screened(correlation, problem.allowed)
    free = allowed.transpose(1, 2, 0).reshape(width, -1)
    moves = correlation.matrix.diagonal() > 0
    pattern = best_pattern(score, free & moves & moves[:width, None], settings.max_degree)

    test, edges = MatrixParCorr(correlation), []
    for target, parents in enumerate(pattern.one_dag()):
        nodes = [(column % width, -(column // width)) for column in sorted(parents)]
        for column, (source, back) in zip(sorted(parents), nodes, strict=True):
            weight = test.run_test([(source, back)], [(target, 0)], nodes)[0]
            edges.append(Edge(source, target, -back, weight, column in pattern.parents[target]))
    return edges


def _screened(correlation: Correlation, allowed: Array) -> Array:
    notes.note(screening_note(len(allowed), _CANDIDATES))
    kept = screen(correlation, allowed, _CANDIDATES, 0.05).kept
    kept[:, :, 0] |= kept[:, :, 0].T
    return kept & allowed


def best_pattern(score: Score, free: Array, max_degree: int) -> Pattern:
    """Add links while the score rises, then remove them likewise. ``free`` is [target, column]."""
    with progress.task("Searching equivalence classes") as advance:
        insertions = partial(_insertions, score, free, max_degree)
        best = partial(_best_insertion, max_degree, {})
        pattern = _climb(Pattern(len(free)), insertions, best, _insert, advance)
        return _climb(pattern, partial(_deletions, score), _best_deletion, _delete, advance)


def _climb(
    pattern: Pattern,
    moves_into: Callable[[Pattern, int], list[Move]],
    best: Callable[[Pattern, list[list[Move]]], Move | None],
    make: Callable[[Pattern, Move], Pattern],
    advance: progress.Advance,
) -> Pattern:
    moves = [moves_into(pattern, node) for node in range(pattern.width)]
    while move := best(pattern, moves):
        stale = pattern.beside(move.source, move.target)
        before, pattern = pattern, make(pattern, move)
        if pattern is not before:
            stale |= {
                node
                for node in range(pattern.width)
                if before.parents[node] != pattern.parents[node]
                or before.neighbours[node] != pattern.neighbours[node]
            }
        for node in stale:
            moves[node] = moves_into(pattern, node)
        advance(1)
    return pattern


def _insertions(
    score: Score, free: Array, max_degree: int, pattern: Pattern, target: int
) -> list[Move]:
    """The gainful insertions into a signal, best first."""
    if pattern.degree(target) >= max_degree:
        return []
    neighbours, moves = pattern.neighbours[target], []
    for clique in pattern.cliques(neighbours):
        # The clique must hold every neighbour that is linked to the source.
        barred = pattern.adjacent(target).union(*map(pattern.adjacent, neighbours - clique))
        open_ = free[target].copy()
        open_[list(barred)] = False
        sources = np.flatnonzero(open_)
        gains = score.gains(target, clique | pattern.parents[target], sources).round(_DIGITS)
        gainful = zip(gains[gains > 0].tolist(), sources[gains > 0].tolist(), strict=True)
        moves += [Move(-gain, target, source, clique) for gain, source in gainful]
    return sorted(moves)


def _best_insertion(
    max_degree: int, cycles: dict[Move, list[int]], pattern: Pattern, moves: list[list[Move]]
) -> Move | None:
    """The best that closes no cycle. Those from a signal that is full are dropped for good.

    ``cycles`` remembers the cycle that a move would close, which is quicker to check than to find.
    """
    best, spent = None, []
    heads = [(own[0], 0) for own in moves if own]
    heapq.heapify(heads)
    while heads and not best:
        move, at = heapq.heappop(heads)
        if at + 1 < len(own := moves[move.target]):
            heapq.heappush(heads, (own[at + 1], at + 1))
        if move.source >= pattern.width:
            best = move
        elif pattern.degree(move.source) >= max_degree:
            spent.append(move)
        elif not pattern.follows(cycles.get(move, [])):
            cycles[move] = pattern.path(move.target, move.source, move.clique)
            best = None if cycles[move] else move
    for move in spent:
        moves[move.target].remove(move)
    return best


def _insert(pattern: Pattern, move: Move) -> Pattern:
    _, target, source, clique = move
    directed = not pattern.neighbours[target]
    for parent in [source, *(n for n in clique if not pattern.linked(source, n))]:
        pattern.orient(parent, target)
    return pattern if directed and pattern.stays_complete(source, target) else pattern.completed()


def _deletions(score: Score, pattern: Pattern, target: int) -> list[Move]:
    """The gainful deletions of a link into a signal, best first."""
    parents, neighbours, moves = pattern.parents[target], pattern.neighbours[target], []
    for source in parents | neighbours:
        for clique in pattern.cliques(n for n in neighbours if pattern.linked(source, n)):
            rest = (clique | parents) - {source}
            gain = round(score.of(target, rest) - score.of(target, rest | {source}), _DIGITS)
            if gain > 0:
                moves.append(Move(-gain, target, source, clique))
    return sorted(moves)


def _best_deletion(pattern: Pattern, moves: list[list[Move]]) -> Move | None:
    return min((own[0] for own in moves if own), default=None)


def _delete(pattern: Pattern, move: Move) -> Pattern:
    """Remove the link. The common neighbours outside the move's clique become colliders."""
    _, target, source, clique = move
    colliders = [n for n in pattern.neighbours[target] - clique if pattern.linked(source, n)]
    pattern.unlink(source, target)
    for collider in colliders:
        pattern.orient(target, collider)
        if source in pattern.neighbours[collider]:
            pattern.orient(source, collider)
    return pattern.completed()
