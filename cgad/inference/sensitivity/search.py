"""The smallest size of a fault that nine trials in ten catch, with few evaluations."""

import heapq
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

T = TypeVar("T")

MISS_RATE = 0.1


def first_true(test: Callable[[int], bool], low: int, high: int, guess: int) -> int:
    """The lowest level in (low, high) at which a rising test holds, or ``high`` if there is none.

    An exponential search outwards from the guess, then bisection: O(log |answer - guess|) calls.
    """
    level, step = min(max(guess, low + 1), high - 1), 1
    while high - low > 1:
        if test(level):
            high, level = level, level - step
        else:
            low, level = level, level + step
        step *= 2
        if not low < level < high:
            level = (low + high) // 2
    return high


def allowed_misses(trials: int) -> int:
    """A fresh trial is harder than the k-th hardest of n with probability k / (n + 1).

    This is k - 1 for the largest k that keeps it within ``MISS_RATE``, and at least 0.
    """
    return max(int(MISS_RATE * (trials + 1)) - 1, 0)


def smallest_level(
    caught: Callable[[T, int], bool], trials: Sequence[T], levels: range, guess: int
) -> int:
    """The lowest level that all but the allowed misses catch, or ``levels.stop`` if none is.

    That is the k-th largest of the trials' own lowest levels. A heap holds the k largest so far,
    so a trial that catches the least of them costs a single evaluation.
    """
    size = allowed_misses(len(trials)) + 1
    hardest = [levels.start] * size
    for count, trial in enumerate(trials):
        start = guess if count < size else hardest[0]
        guess = first_true(partial(caught, trial), hardest[0] - 1, levels.stop, start)
        heapq.heapreplace(hardest, guess)
    return hardest[0]
