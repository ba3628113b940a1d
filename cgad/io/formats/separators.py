"""Cutting lines into cells, and telling at a glance what each cell is."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Literal

from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.time.search import looks_like_time

Row = list[str]
CellKind = Literal["gap", "number", "time", "word"]

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

COLUMNS = 60
"""So many columns are enough to classify a row."""

_HANDICAP = {",": 0.2, " ": 0.3}
"""Commas and spaces also occur inside cells, so they lose a close contest."""

_PLAIN = re.compile(r"\s*-?\d+(\.\d*)?([eE][+-]?\d+)?\s*")
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+)')
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?\s*', re.A)


@lru_cache(maxsize=1024)
def kind_of(cell: str) -> CellKind:
    if _PLAIN.fullmatch(cell):
        return "number"
    text = cells.tidy(cell[:200])
    if cells.is_gap(text):
        return "gap"
    if text == "none":  # A gap among numbers, but a state among words.
        return "number"
    if looks_like_time(cell):
        return "time"
    return "word" if cells.either_reading(cells.split_unit(text)[0]) is None else "number"


def split_lines(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row's cells, with the number of lines before it. A space stands for any blanks."""
    if separator == " ":
        for before, line in enumerate(lines):
            if '"' in line:
                yield before, [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(line)]
            else:
                yield before, line.split()
        return
    reader, before = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            yield before, row
            before = reader.line_num
    except csv.Error as error:
        raise DataError(
            f"A cell is too long or a quote is never closed ({error}). Mend the file, or set "
            "data.separator."
        ) from error


def find_separator(lines: Sequence[str]) -> str:
    """The separator that cuts the lines evenly, into cells that hold no other separator."""
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]
    lines = lines[:10] + lines[10:][-30:]
    scores = {}
    for separator in SEPARATORS:
        if not any(separator in line for line in lines):
            continue
        try:
            rows = [row for _, row in split_lines(lines, separator)]
        except DataError:
            continue
        cut = [row for row in rows if len(row) > 1]
        if len(cut) < 0.3 * len(rows) or (separator == " " and _is_one_column(lines)):
            continue
        even = Counter(map(len, cut)).most_common(1)[0][1] / len(rows)
        some = [cell for row in cut for cell in row[:COLUMNS]]
        split_badly = sum(
            kind_of(cell) == "word" and bool(re.search(r"[,;\t|]|\d +-?\d", cell)) for cell in some
        )
        scores[separator] = (len(cut) / len(rows) + even) * (1 - split_badly / len(some))
        scores[separator] -= _HANDICAP.get(separator, 0.0)
    best = max(scores, key=scores.__getitem__, default=";")
    # One name over lines such as "3,14" is a column with decimal commas.
    named = len(lines) > 1 and not re.search(r"[,;]", lines[0]) and kind_of(lines[0]) == "word"
    padded = any(re.search(r",0\d", line) for line in lines)
    if best == "," and (named or padded) and all(kind_of(line) != "word" for line in lines[1:]):
        return ";"
    return best


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether the blanks in the lines are only those of a name, a time, a unit or a state."""
    counts = Counter(
        sum(kind_of(cell) == "number" for cell in line.split()[:COLUMNS]) for line in lines
    )
    if counts.most_common(1)[0][0] > 1:
        return False
    return kind_of(lines[-1].strip()) != "word" or len(lines[0].split()) == 1 or not any(counts)


def declared_separator(line: str) -> str | None:
    """The separator in a first line such as ``sep=;``, which spreadsheets honour."""
    found = _DECLARED.fullmatch(line)
    return found[1] if found and found[1].isascii() else None
