"""Changing, for a while, what all threads of a process share."""

import gc
import os
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

torch_lock = threading.RLock()
"""Held while torch's generator, switches or process group are in use. A process has one of each,
and layers such as dropout take no generator of their own, so networks in threads take turns."""
ALLOCATIONS = 50_000
"""Between two collections. At Python's 700, they take over a second while torch is imported."""


@contextmanager
def environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables, or remove those that are None, and then put them back."""
    before = {name: os.environ.get(name) for name in variables}
    _assign(variables)
    try:
        yield
    finally:
        _assign(before)


def _assign(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def ignored_warnings(category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    """Add one filter, and take out only that one.

    ``warnings.catch_warnings`` puts back the whole list, so that two threads whose blocks overlap
    undo each other's filters and leave one behind for good.
    """
    pattern = re.compile(f"{module}(?#{threading.get_ident()})")  # The comment makes it ours.
    entry = ("ignore", None, category, pattern, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        latest: Any = warnings.filters  # Another thread may be working on a copy.
        for each in (filters, latest):
            with suppress(ValueError):
                each.remove(entry)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Collect garbage less often within the block, unless that is so already or it is off."""
    before = gc.get_threshold()
    if changed := 0 < before[0] < ALLOCATIONS:
        gc.set_threshold(ALLOCATIONS)
    try:
        yield
    finally:
        if changed:
            gc.set_threshold(*before)
