"""Greedy equivalence search (Chickering 2002), with the caching that makes it FGES.

A step changes the neighbourhood of a few signals, so only their moves are scored again.
"""

import heapq
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cgad import progress
from cgad.config.discovery import GesConfig
from cgad.discovery.correlation import correlate
from cgad.discovery.parcorr import MatrixParCorr
from cgad.discovery.pattern import Pattern
from cgad.discovery.problem import Edge, Problem
from cgad.discovery.scores import Bic, Score
from cgad.series import Array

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
        from cgad.discovery.kernel_score import KernelScore

        score = KernelScore(problem)
    else:
        score = Bic(correlation, settings.penalty_discount)
    free = problem.allowed.transpose(1, 2, 0).reshape(width, -1)
    moves = correlation.matrix.diagonal() > 0
    pattern = best_pattern(score, free & moves & moves[:width, None], settings.max_degree)

    test, edges = MatrixParCorr(correlation), []
    for target, parents in enumerate(pattern.one_dag()):
        nodes = [(column % width, -(column // width)) for column in sorted(parents)]
        for column, (source, back) in zip(sorted(parents), nodes, strict=True):
            weight = test.run_test([(source, back)], [(target, 0)], nodes)[0]
            edges.append(Edge(source, target, -back, weight, column in pattern.parents[target]))
    return edges


def best_pattern(score: Score, free: Array, max_degree: int) -> Pattern:
    """Add links while the score rises, then remove them likewise. ``free`` is [target, column]."""
    with progress.task("Searching equivalence classes") as advance:
        insertions = partial(_insertions, score, free, max_degree)
        pattern = _climb(Pattern(len(free)), insertions, partial(_insert, max_degree), advance)
        return _climb(pattern, partial(_deletions, score), _delete, advance)


def _climb(
    pattern: Pattern,
    moves_into: Callable[[Pattern, int], list[Move]],
    make_best: Callable[[Pattern, list[list[Move]]], Move | None],
    advance: progress.Advance,
) -> Pattern:
    nodes = range(pattern.width)
    moves = [moves_into(pattern, node) for node in nodes]
    while True:
        before = [(set(pattern.parents[n]), set(pattern.neighbours[n])) for n in nodes]
        move = make_best(pattern, moves)
        if move is None:
            return pattern
        pattern = pattern.completed()
        ends = {move.source, move.target}
        for node in nodes:
            changed = before[node] != (pattern.parents[node], pattern.neighbours[node])
            if changed or node in ends or not ends.isdisjoint(pattern.neighbours[node]):
                moves[node] = moves_into(pattern, node)
        advance(1)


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


def _insert(max_degree: int, pattern: Pattern, moves: list[list[Move]]) -> Move | None:
    """Make the best insertion that closes no cycle and overfills no signal."""
    reachable = cache(pattern.reachable)
    for move in heapq.merge(*moves):
        _, target, source, clique = move
        if source < pattern.width and (
            pattern.degree(source) >= max_degree or source in reachable(target, clique)
        ):
            continue
        for parent in [source, *(n for n in clique if not pattern.linked(source, n))]:
            pattern.orient(parent, target)
        return move
    return None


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


def _delete(pattern: Pattern, moves: list[list[Move]]) -> Move | None:
    """Make the best deletion. The common neighbours outside its clique become colliders."""
    move = next(iter(heapq.merge(*moves)), None)
    if move is not None:
        _, target, source, clique = move
        colliders = [n for n in pattern.neighbours[target] - clique if pattern.linked(source, n)]
        pattern.unlink(source, target)
        for collider in colliders:
            pattern.orient(target, collider)
            if source in pattern.neighbours[collider]:
                pattern.orient(source, collider)
    return move
