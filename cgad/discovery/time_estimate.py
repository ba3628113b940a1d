"""Progress through long work, with an early word if it will take hours."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from cgad.core import notes, progress

T = TypeVar("T")

LONG_SECONDS = 3600.0
TRIAL_SECONDS = 5.0


def paced(steps: Iterable[T], total: int, description: str, remedy: str) -> Iterator[T]:
    """Yield the steps. After a few seconds, judge from their pace how long all will take."""
    started, judged = None, False
    with progress.task(description, total) as advance:
        for done, step in enumerate(steps):
            yield step
            advance(1)
            if started is None:
                started = time.monotonic()  # The first step also pays for compiling and importing.
            elif not judged and (spent := time.monotonic() - started) >= TRIAL_SECONDS:
                judged = True
                warn_if_long(description, spent / done * total, remedy)


def warn_if_long(description: str, seconds: float, remedy: str) -> None:
    if seconds >= LONG_SECONDS:
        notes.note(f"{description} will take about {seconds / 3600:.1f} hours. {remedy}")
