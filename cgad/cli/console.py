"""Notes and progress, drawn on standard error, and output in any encoding."""

import io
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from cgad.core import notes, progress

if TYPE_CHECKING:
    from rich.progress import Progress

LINE_EVERY = 15.0
"""Seconds between lines of progress where there is no terminal to draw a bar on."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


class _Bars:
    """A bar for each piece of work that is open."""

    def __init__(self) -> None:
        self._bars: Progress | None = None

    @contextmanager
    def __call__(self, description: str, total: float | None) -> Iterator[progress.Advance]:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        if self._bars is None:
            console = Console(stderr=True)
            self._bars = Progress(console=console, transient=True, redirect_stdout=False)
            self._bars.start()
        bars = self._bars
        task = bars.add_task(escape(description), total=total)
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                bars.stop()
                self._bars = None


@contextmanager
def _lines(description: str, total: float | None) -> Iterator[progress.Advance]:
    done, last = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last
        done += amount
        if time.monotonic() - last > LINE_EVERY:
            last = time.monotonic()
            extent = f"{done / total:.0%}" if total else f"{done:,.0f}"
            print(f"{description}: {extent}", file=sys.stderr, flush=True)

    yield advance


@contextmanager
def _escaping(stream: object) -> Iterator[None]:
    """Write what the stream's encoding lacks as an escape, such as ``\\u0394`` for a delta."""
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    before = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with suppress(OSError, ValueError):  # This flushes, and the reader may have gone.
            stream.reconfigure(errors=before)


@contextmanager
def reporting() -> Iterator[None]:
    """Show the library's notes and progress while a command runs."""
    handler, logger = _Notes(), notes.logger
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    token = progress.display.set(_Bars() if sys.stderr.isatty() else _lines)
    try:
        with _escaping(sys.stdout), _escaping(sys.stderr):
            yield
    finally:
        progress.display.reset(token)
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
