"""Timing one path beside its peer."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Comparison:
    path: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target_ratio: float | None
    agreement: str
    """How closely the two answers matched."""


def timed(work: Callable[[], T], repeat: int = 1) -> tuple[float, T]:
    """The shortest wall time of ``repeat`` calls, and the last value."""
    seconds = []
    for _ in range(repeat):
        start = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), value
