"""``cgad stream``."""

import json
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Annotated, Any

import typer

from cgad.cli.common import ModelPath, ReadSettings, open_model

READ_BYTES = 8192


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

    def _read(self) -> bytes:
        try:
            self._waiting = True
            chunk = b"" if self.stopped else os.read(sys.stdin.fileno(), READ_BYTES)
            self._waiting = False
        except _Stopped:
            return b""
        return chunk

    def batches(self, longest: int) -> Iterator[list[bytes]]:
        """Of a line over ``longest`` bytes, little more than that many are kept."""
        partial = b""
        while chunk := self._read():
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
) -> None:
    """Score CSV or JSON lines from standard input as they arrive, and write JSON lines."""
    source = _Input()
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, source.stop)

    from cgad.detector import pipeline_of
    from cgad.monitor.line_monitor import MAX_LINE_BYTES, Monitor

    monitor = Monitor(pipeline_of(open_model(model, settings)), state)
    monitor.save()
    for lines in source.batches(MAX_LINE_BYTES):
        records = [record for line in lines for record in monitor.feed(line)]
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
