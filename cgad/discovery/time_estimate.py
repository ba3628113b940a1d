"""Progress through long work, with an early warning if it will take hours."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from cgad.core import notes, progress

T = TypeVar("T")

LONG_SECONDS = 3600.0
TRIAL_SECONDS = 5.0


def estimating_time(steps: Iterable[T], total: int, description: str, remedy: str) -> Iterator[T]:
    """Yield the steps. After a few seconds, extrapolate how long all will take."""
    started, estimated = None, False
    with progress.task(description, total) as advance:
        for done, step in enumerate(steps):
            yield step
            advance(1)
            if started is None:
                started = time.monotonic()  # The first step also pays for compiling and importing.
            elif not estimated and (spent := time.monotonic() - started) >= TRIAL_SECONDS:
                estimated = True
                warn_if_long(description, spent / done * total, remedy)


def warn_if_long(description: str, seconds: float, remedy: str) -> None:
    if seconds >= LONG_SECONDS:
        notes.note(f"{description} will take about {seconds / 3600:.1f} hours. {remedy}")
