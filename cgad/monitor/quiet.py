"""Gathering notes without logging them, so that the monitor can tell each under its entity."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cgad.core import notes, progress

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


def _audible(record: logging.LogRecord) -> bool:
    return not _quiet.get()


@contextmanager
def gathered() -> Iterator[list[str]]:
    """The notes made inside the block, in this thread. No note and no progress is shown."""
    notes.logger.addFilter(_audible)  # It is added only once.
    quiet, display = _quiet.set(True), progress.display.set(None)
    try:
        with notes.collect() as found:
            yield found
    finally:
        progress.display.reset(display)
        _quiet.reset(quiet)
