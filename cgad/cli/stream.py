"""``cgad stream``."""

import json
import os
import select
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Annotated, Any

import typer

from cgad.cli.common import ModelPath, ReadSettings, open_model
from cgad.cli.running import duration, on_stop

READ_BYTES = 8192
IDLE_SECONDS = 0.2
"""While rows wait and no line comes, the clock is looked at so often."""


class _Stopped(Exception):
    pass


class _Input:
    """Standard input, as batches of the whole lines that have arrived.

    A signal ends the batches, but only between two of them, so no row is left half scored.
    """

    def __init__(self) -> None:
        self.stopped = False
        self._waiting = False

    def stop(self, number: int, frame: FrameType | None) -> None:
        self.stopped = True
        if self._waiting:
            self._waiting = False
            raise _Stopped

    def _read(self, wake: bool) -> bytes | None:
        """With ``wake``, None if nothing comes for a moment. Windows cannot wait so on a pipe."""
        wake = wake and os.name == "posix" and not self.stopped
        if wake and not select.select([sys.stdin], [], [], IDLE_SECONDS)[0]:
            return None
        try:
            self._waiting = True
            chunk = b"" if self.stopped else os.read(sys.stdin.fileno(), READ_BYTES)
            self._waiting = False
        except _Stopped:
            return b""
        return chunk

    def batches(self, longest: int, wake: Callable[[], bool]) -> Iterator[list[bytes]]:
        """Of a line over ``longest`` bytes, little more than that many are kept.

        While ``wake`` is true, a pause gives empty batches.
        """
        partial = b""
        while (chunk := self._read(wake())) != b"":
            if chunk is None:
                yield []
                continue
            first, *rest = chunk.split(b"\n")
            partial += first if len(partial) <= longest else b""
            if rest:
                yield [partial, *rest[:-1]]
                partial = rest[-1]
        if partial and not self.stopped:
            yield [partial]


def command(
    model: ModelPath,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the monitor's state here, and go on from it."),
    ] = None,
    settings: ReadSettings = None,
    wait: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="Hold each row so long, such as 30s, to sort late rows in and drop repeats.",
        ),
    ] = None,
) -> None:
    """Score CSV or JSON lines from standard input as they arrive, and write JSON lines."""
    source = _Input()
    with on_stop(source.stop):
        _run(source, model, state, settings, wait)


def _run(
    source: _Input, model: Path, state: Path | None, settings: list[str] | None, wait: str | None
) -> None:
    from cgad.detector import pipeline_of
    from cgad.monitor.line_monitor import MAX_LINE_BYTES, Monitor

    patience = None if wait is None else duration(wait, "--wait")
    monitor = Monitor(pipeline_of(open_model(model, settings)), state, patience)
    monitor.save()
    arrived = time.monotonic()
    for lines in source.batches(MAX_LINE_BYTES, lambda: monitor.waiting):
        if lines:
            records = [record for line in lines for record in monitor.feed(line)]
            arrived = time.monotonic()
        elif not (records := monitor.idle(time.monotonic() - arrived)):
            continue
        # Saved first, so that a row that has been answered is never answered again.
        monitor.save()
        _write(records)
    _write(monitor.finish())


def _write(records: list[dict[str, Any]]) -> None:
    try:
        sys.stdout.write("".join(json.dumps(record) + "\n" for record in records))
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone. Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit from None
