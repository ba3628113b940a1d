"""One output's thread, so that a slow one holds up neither scoring nor the others."""

import math
import sqlite3
import threading
import time
from contextlib import closing
from pathlib import Path

from cgad.core import notes
from cgad.monitor.connections import Unavailable
from cgad.monitor.outputs.sinks import LinesFile, Queued, Rejected, Sink, rotated
from cgad.monitor.state.store import Store

BATCH = 100
RETRY = (0.5, 15.0)
"""Seconds before the first new attempt, and the most between two."""
ATTEMPTS = 3
"""A record is rejected so often before a later one is tried, so a hiccup changes no order."""
OFFER_AGAIN = 300.0
"""Seconds after which the records behind a rejected one are tried once more."""


class Courier(threading.Thread):
    """Delivers the records in order, and sets aside those that the receiver will not take.

    No status tells a bad record from a bad receiver: a 400 may meet every record, and a 500 just
    one. So a record is set aside only if it is rejected after a later one was taken.
    """

    def __init__(self, output: str, sink: Sink, folder: Path, delivered: int) -> None:
        super().__init__(daemon=True)
        self.sink, self._folder = sink, folder
        self._aside = folder / f"rejected-{output}.jsonl"
        self.delivered, self.problem = delivered, ""
        self.wake, self.stop = threading.Event(), threading.Event()
        self._rejections = 0
        self._offered = self._taken = 0
        """The last record that was tried out of turn, and the last that was then taken."""
        self._offered_since = -math.inf

    def rejected(self) -> str:
        """The name of the file of records that were set aside, until the operator removes it."""
        return next(
            (path.name for path in (self._aside, rotated(self._aside)) if path.exists()), ""
        )

    def run(self) -> None:
        delay = RETRY[0]
        with closing(Store(self._folder)) as store:
            while not self.stop.is_set():
                self.wake.clear()
                try:
                    self.sink.check()
                    if records := store.records(self.delivered, BATCH):
                        self._deliver(records, store)
                except Exception as error:
                    known = isinstance(error, Unavailable | sqlite3.Error)
                    problem = str(error) if known else f"Delivery failed: {type(error).__name__}."
                    if not self.problem and not self.stop.is_set():
                        notes.note(f"{problem} The records wait, and are sent when it is back.")
                    self.problem = problem
                    self.stop.wait(delay)
                    delay = min(2 * delay, RETRY[1])
                    continue
                self.problem, delay = "", RETRY[0]
                if not records:
                    self.wake.wait(5)

    def _deliver(self, records: list[Queued], store: Store) -> None:
        """Get past the first record or more, or raise ``Unavailable``."""
        first, count = records[0][0], 1
        try:
            if first != self._taken:
                count = self._send(records)
        except Rejected as error:
            if first > self._taken:
                if not self._offer_later(first, store):
                    raise
                return  # It gets one more try, in case the receiver has only just come back.
            if not self.rejected():
                notes.note(f"{error} It takes other records, so this one goes to {self._aside}.")
            LinesFile(self._aside, store.id).send(records[:1])
        self.delivered, self._rejections = records[count - 1][0], 0

    def _send(self, records: list[Queued]) -> int:
        while True:
            try:
                return self.sink.send(records)
            except Rejected:
                self._rejections += 1
                last = self._rejections >= ATTEMPTS or records[0][0] < self._taken
                if last or self.stop.wait(RETRY[0]):
                    raise

    def _offer_later(self, first: int, store: Store) -> bool:
        """Try the records after the first, each once in a while. Gives whether one was taken."""
        later = store.records(max(first, self._offered), BATCH)
        if self._offered <= first or (not later and self._long_ago()):
            later, self._offered_since = store.records(first, BATCH), time.monotonic()
        for record in later:
            if self.stop.is_set():
                break
            try:
                self.sink.send([record])
            except Rejected:
                self._offered = record[0]
            else:
                self._taken, self._offered = record[0], 0
                return True
        return False

    def _long_ago(self) -> bool:
        return time.monotonic() - self._offered_since >= OFFER_AGAIN
