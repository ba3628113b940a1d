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
from cgad.errors import DataError
from cgad.notes import note

READ_BYTES = 8192
MAX_LINE_BYTES = 4_000_000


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

    def __iter__(self) -> Iterator[list[bytes | None]]:
        """None stands for a line that is too long to keep."""
        partial, too_long = b"", False
        while chunk := self._read():
            *whole, partial = (partial + chunk).split(b"\n")
            lines: list[bytes | None] = [*whole]
            if lines and too_long:
                lines[0], too_long = None, False
            if len(partial) > MAX_LINE_BYTES:
                partial, too_long = b"", True
            if lines:
                yield lines
        if not self.stopped and (partial or too_long):
            yield [None if too_long else partial]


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

    from cgad.monitor import Monitor

    monitor = Monitor(open_model(model, settings), state)
    monitor.save()
    count = skipped = 0
    for lines in source:
        records = []
        for line in lines:
            count += 1
            try:
                if line is None:
                    raise DataError(f"It is over {MAX_LINE_BYTES:,} bytes long.")
                records += monitor.feed(line)
            except DataError as error:
                skipped += 1
                note(f"Skipped line {count}: {error}")
        # Saved first, so that a row that has been answered is never answered again.
        monitor.save()
        _write(records)
    _write(monitor.finish())
    if skipped and not monitor.scored:
        raise DataError("No line could be scored. The warnings above say why.")


def _write(records: list[dict[str, Any]]) -> None:
    sys.stdout.write("".join(json.dumps(record) + "\n" for record in records))
    sys.stdout.flush()
