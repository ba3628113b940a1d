"""What a file's time column holds, from statistics over all of it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.errors import DataError
from cgad.io.schema import Schema
from cgad.io.time import dates
from cgad.io.time.local import Offsets, offset_changes
from cgad.io.time.parser import NO_TIME, Stamps, TimeParser


@dataclass
class TimeStatistics:
    """The evidence on the time column."""

    dates: dict[str, None] = field(default_factory=dict)
    zones: set[bool] = field(default_factory=set)
    zone: object = "UTC"
    offsets: dict[str, Offsets] = field(default_factory=dict)
    """For each order of day and month that may turn out to be right."""
    read: int = 0
    unread: int = 0
    example: str = ""
    first: Stamps | None = None
    """The first block with a time in it."""

    def add(self, parser: TimeParser, frame: pd.DataFrame) -> Stamps:
        """Count in the times of one block, and give them."""
        stamps = parser.read(frame)
        known = stamps.times != NO_TIME
        if stamps.codes is not None:
            real = [dates.is_date(text) for text in stamps.dates]
            known &= np.array(real, dtype=bool)[stamps.codes]
            self.dates |= {stamps.dates[code]: None for code in np.unique(stamps.codes[known])}
        if known.any():
            self.zones |= stamps.zones
            self.first = self.first or stamps
            self.zone = getattr(frame[parser.columns[0]].dtype, "tz", "UTC")
            if True in stamps.zones and frame[parser.columns[0]].dtype.kind != "M":
                written = parser.offsets(frame)
                for order in dates.ORDERS:
                    so_far = self.offsets.get(order, ())
                    self.offsets[order] = offset_changes(stamps.resolve(order), written, so_far)
        if not known.all() and not self.unread:
            self.example = parser.text(frame[~known].iloc[:1])[0].as_py() or ""
        self.read += int(known.sum())
        self.unread += int((~known).sum())
        return stamps

    def date_order(self, parser: TimeParser, config: DataConfig, schema: Schema) -> str | None:
        """The order of day, month and year, if it matters. Refuses a column of bad times."""
        column = listing(parser.columns)
        if parser.kind == "text":
            note(
                f"{column} gives no full date and time, so the rows are taken in the order "
                "given. If it does, set data.time_format."
            )
            return None
        if self.unread > self.read or not self.first:
            raise DataError(
                f"Most times in {column} cannot be read, such as {self.example[:40]!r}. "
                "Set data.time_format, or name another column in data.time."
            )
        if self.unread:
            note(
                f"Rows whose time cannot be read, such as {self.example[:40]!r} in {column}, "
                f"get the time of the row before: {self.unread} in all."
            )
        if len(self.zones) > 1:
            raise DataError(
                f"Some times in {column} have a zone and some have none. Write them all one way."
            )
        timed = self.read > len(self.dates) and bool((self.first.times > 0).any())
        return dates.infer_order(self.dates, timed, config.dayfirst, schema.order, True)
