"""Remarks for the user about their data or model.

They go to the ``cgad`` logger, and to whoever collects them for a result or a report.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("cgad")

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def inform(message: str) -> None:
    """Say what is being done. Shown by the commands, quiet in the library."""
    logger.info("%s", message)


def note(message: str) -> None:
    """Warn of something that may change how a result should be read.

    While notes are being collected, a repeated message is logged once.
    """
    collectors = _collectors.get()
    if not any(message in notes for notes in collectors):
        logger.warning("%s", message)
    for notes in collectors:
        if message not in notes:
            notes.append(message)


@contextmanager
def collect(notes: list[str] | None = None) -> Iterator[list[str]]:
    """Gather the notes made inside the block, after those already in ``notes``."""
    notes = [] if notes is None else notes
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
