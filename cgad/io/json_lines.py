"""JSON lines, or one JSON list of rows, as a source."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from cgad.errors import DataError
from cgad.io import cells
from cgad.io.names import check_width
from cgad.io.records import flatten, parse_json
from cgad.io.source import Source, table_of
from cgad.io.textfile import opened, read_lines


def open_json(path: Path, encoding: str) -> Source:
    def records() -> Iterator[dict[str, object]]:
        with opened(path, encoding) as file:
            lines = read_lines(file)
            for number, line in enumerate(lines, start=1):
                try:
                    if line.lstrip().startswith("["):
                        yield from map(flatten, parse_json(line + "".join(lines)))
                    elif line.strip() and not line.startswith(("#", "//", "```")):
                        yield flatten(parse_json(line))
                except DataError as error:
                    raise DataError(f"Line {number}: {error}") from error

    seen: dict[str, object] = {}
    for record in records():
        seen |= record
        check_width(len(seen), "The table")

    def blocks() -> Iterator[pa.Table]:
        rows = records()
        while block := list(islice(rows, max(100_000 // max(len(seen), 1), 1))):
            spelled = (
                [cells.text_of(row.get(name)).encode(errors="replace") or None for row in block]
                for name in seen
            )
            yield table_of([pa.array(column, pa.string()) for column in spelled])

    return Source(list(seen), blocks, ["JSON lines"], typed=True)
