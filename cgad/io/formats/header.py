"""Where the header and the data are in the first rows of a file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cgad.config.data import DataConfig
from cgad.core.files import from_text
from cgad.errors import DataError
from cgad.io.columns.names import check_width, fold
from cgad.io.formats.separators import COLUMNS, CellKind, Row, kind_of
from cgad.io.schema import Schema
from cgad.io.time.search import is_time_name

TOP_ROWS = 200
"""The header and some data must be among this many rows."""

_UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°/³²].*|units?|deg ?[cfk]?|[mkµu]?(s|m|g|l|v|a|w|pa|hz|bar|wh)|psi[ag]?|rpm"
    r"|barg|ppm|gpm|min|sec|[hck1-]|utc|[ymdhs:./ -]{8,}"
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|avg|mean|min(imum)?|max(imum)?|count|end of)\b",
    re.I,
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    """One per column; empty where the header has none."""
    rows: list[Row]
    """The rows of names and units, as they would be repeated further down."""
    start: int
    """The first row of data."""
    first_kind: CellKind
    how: str

    def is_footer(self, row: Row) -> bool:
        """Whether a row at the end is a total or a remark."""
        if kind_of(row[0]) != "word" or self.first_kind == "word":
            return False
        alone = len(row) > 1 and not any(row[1:])
        return alone or self.first_kind == "time" or bool(_SUMMARY.match(row[0].strip()))


def find_header(
    rows: Sequence[Row], lines: Sequence[int], config: DataConfig, schema: Schema
) -> Header:
    """The header of a table, from its top rows, which begin on these lines (counted from 1)."""
    filled = [at for at, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not filled:
        raise DataError(
            "The file is empty. Give a table with a row per time and a column per signal."
        )
    body = [rows[at] for at in filled[len(filled) // 2 :]]
    width = Counter(
        len(row) for row in reversed(body) if len(row) > 1 or len(body[0]) == 1
    ).most_common(1)[0][0]
    check_width(width, "The table")
    top = _Top(rows, filled, body, width, config, schema)
    if config.header_line is None:
        first, start = top.names_and_data()
    elif config.header_line == 0:
        first, start = None, top.first_data(None)
    elif config.header_line in lines:
        first = lines.index(config.header_line)
        start = top.first_data(first)
    else:
        raise DataError(f"No row begins on line {config.header_line}. Change data.header_line.")
    first_kind = top.kinds.get(0, "word")
    if first is None:
        start = 0 if start == filled[0] and len(rows[0]) == width else start
        skipped = f", from line {lines[start]}" if 0 < start < len(rows) else ""
        numbered = [str(at) for at in range(width)]
        return Header(numbered, [], start, first_kind, "no header" + skipped)
    header = [rows[at] for at in filled if first <= at < start] or [rows[first]]
    names = header_names(header)
    if len(names) == width - 1 and any(len(row) == width and row[-1].strip() for row in body):
        # Row names have no heading, and neither has the time of day when blanks split a stamp.
        if top.kinds.get(0) == top.kinds.get(1) == "time":
            names.insert(1, "")
        elif len({row[0] for row in body if row[0].strip().isdigit()}) == len(body):
            names.insert(0, "")
    last = max(at for at in [first, *filled] if at < start)
    how = f"line {lines[first]}" if last == first else f"lines {lines[first]} to {lines[last]}"
    return Header(names, header, last + 1, first_kind, f"header on {how}")


class _Top:
    """The top rows of a table, compared with what its columns hold further down."""

    def __init__(
        self,
        rows: Sequence[Row],
        filled: list[int],
        body: list[Row],
        width: int,
        config: DataConfig,
        schema: Schema,
    ) -> None:
        self.rows, self.filled, self.width = rows, filled, width
        given = (config.time, config.label, config.run, *config.ignore, *config.signals)
        self.known = {fold(name) for name in (*schema.names, *given) if name and not name.isdigit()}
        self.numerals = {name for name in schema.names if name.isdigit()}
        self.kinds: dict[int, CellKind] = {}
        """The columns that hold numbers or times."""
        self.used = 0
        for at in range(min(width, COLUMNS)):
            counts = Counter(kind_of(row[at]) for row in body[-40:] if at < len(row))
            self.used += counts.total() > counts["gap"]
            kind: CellKind = "time" if counts["time"] > counts["number"] else "number"
            if counts[kind] >= max(counts["word"], 1):
                self.kinds[at] = kind

    def is_full(self, at: int) -> bool:
        given = sum(bool(cell.strip()) for cell in self.rows[at][:COLUMNS])
        return given > 0.6 * self.used or (
            self.used == 2 and given == 1 and not self.rows[at][0].strip()
        )

    def is_data(self, at: int, below_header: bool = False) -> bool:
        row = self.rows[at]
        found = [(self.kinds[to], kind_of(row[to])) for to in self.kinds if to < len(row)]
        if ("time", "time") in found or ("time", "word") in found:
            return ("time", "word") not in found
        counts = Counter(kind for _, kind in found)
        numbers, words = counts["number"], counts["word"]
        if below_header and (numbers + words == 0 or numbers == words):
            return not _is_units(row) and ("time" not in self.kinds.values() or numbers > 0)
        labelled = 0 in self.kinds and kind_of(row[0]) == "word"
        if 2 * len(row) <= self.width or (labelled and not self.is_full(at)):
            return False
        return numbers > words or not (words or counts["time"])

    def first_data(self, header: int | None) -> int:
        """The first row of data below a header, or in a table with none."""
        below = [at for at in self.filled if header is None or at > header]
        found = (at for at in below if not self.kinds or self.is_data(at, header is not None))
        return next(found, len(self.rows))

    def names_and_data(self) -> tuple[int | None, int]:
        """The row of names, if there is one, and the first row of data."""
        if not self.kinds:
            first = next((at for at in self.filled if self.is_full(at)), self.filled[0])
            return first, first + 1
        candidates, data_rows = [], 0
        for at in self.filled:
            if not self.is_data(at):
                # One row of numbers may stand above a header; a word among the data is no header.
                if self.is_full(at) and (not data_rows or self._names_all(at)):
                    candidates.append(at)
            elif self.is_full(at) or candidates:
                data_rows += 1
                if candidates or data_rows > 1:
                    break
        if candidates:
            end = self.first_data(candidates[-1])
            first = max(candidates, key=lambda at: self._merit(at, end))
            return first, self.first_data(first)
        start = self.first_data(None)
        above = self.rows[start - 1] if start else []
        if len(above) > 1 and all(kind_of(cell) == "word" for cell in above) and above[0][0] != "#":
            raise DataError(
                f"The header has {len(above)} names, and the rows have {self.width} cells. Quote "
                "decimal commas or set data.separator; if there is no header, data.header_line=0."
            )
        if start < len(self.rows) and self._numbers_as_names(start):
            return start, start + 1
        return None, start

    def _names_all(self, at: int) -> bool:
        row = self.rows[at]
        return len(set(row)) > 0.9 * len(row) > 1 and all(
            kind_of(cell) == "word" for cell in row[:COLUMNS] if cell
        )

    def _merit(self, at: int, start: int) -> tuple[bool, ...]:
        """How much a row looks like the names, the weightiest sign first."""
        row = [cell.strip() for cell in self.rows[at][:COLUMNS]]
        given = [cell for cell in row if cell]
        last = max(other for other in self.filled if other < start)
        setting = row[0].endswith(":") or "=" in row[0] or abs(len(self.rows[at]) - self.width) > 1
        times = [to for to, kind in self.kinds.items() if kind == "time" and to < len(row)]
        return (
            not setting,
            sum(fold(cell) in self.known for cell in given) > len(given) / 2,
            not _is_units(row) or at == self.filled[0],
            all(self.is_full(other) for other in range(at + 1, last)),
            any(is_time_name(row[to]) for to in times),
            len(set(given)) == len(given),
            self.width == 1 and at == last,
        )

    def _numbers_as_names(self, at: int) -> bool:
        """Whether a first row such as 0,1,2 or 101,102,205 is a header."""
        names = [cell.strip() for cell in self.rows[at]]
        names = names[1:] if len(names) > 1 and not names[0] else names
        if not all(name.isdigit() for name in names) or len(set(names)) < len(names):
            return False
        below = [self.rows[other][-len(names) :] for other in self.filled if other > at][:20]
        whole = [
            all(cell.strip().isdigit() for cell in column) for column in zip(*below, strict=False)
        ]
        if names == [str(number) for number in range(len(names))]:
            return len(names) > 2 or not any(whole)
        return (
            len(names) > 2
            and (self.numerals.issuperset(names) or not any(whole))
            and "0" not in names
        )


def _is_units(row: Row) -> bool:
    given = [cell.strip().lower() for cell in row[:COLUMNS] if cell.strip()]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in given) > len(given) / 2


def header_names(header: list[Row]) -> list[str]:
    """The names in a header. Where the first row repeats itself, the next ones tell them apart."""
    rows = [[from_text(" ".join(cell.split())) for cell in row] for row in header]
    names = rows[0]
    if names and names[0].startswith("#") and names[0] != "#":
        names[0] = names[0].lstrip("# ")
    levels = [row for row in rows if len(row) == len(names) and sum(map(bool, row)) > len(row) / 2]
    levels = [row for row in levels if row is names or not _is_units(row)]
    if len(levels) > 1 and len(set(names)) <= 0.7 * len(names):
        names = ["/".join(filter(None, parts)) for parts in zip(*levels, strict=True)]
    lone_cell = len(rows) > 1 and rows[-1][0] and not any(rows[-1][1:])
    if lone_cell and len(names) > 1 and not is_time_name(names[0]):
        names[0] = rows[-1][0]  # As pandas writes the name of the index below such a header.
    # Historians put the server's path before every tag.
    folders = {name.rpartition("\\")[0] for name in names if name.startswith("\\\\")}
    prefix = min(folders) + "\\" if len(folders) == 1 else ""
    return [name.removeprefix(prefix) for name in names]
