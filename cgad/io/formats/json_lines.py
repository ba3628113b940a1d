"""JSON lines, or one JSON list of rows, as a source."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from cgad.errors import DataError
from cgad.io.columns.convert import text_array
from cgad.io.columns.names import check_width
from cgad.io.formats.source import Source, table_of
from cgad.io.formats.textfile import opened, read_lines

MAX_DEPTH = 16


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"This is not valid JSON ({error}). Write one object per line.") from error


def as_unicode(text: str) -> str:
    """Without the lone surrogates that JSON can spell, and that no file or page can hold."""
    return text.encode(errors="replace").decode()


def flatten(record: object, prefix: str = "", depth: int = 0) -> dict[str, object]:
    """The cells of a JSON object. Those of an inner object are named ``outer.inner``."""
    if not isinstance(record, dict):
        raise DataError('A row of JSON is not an object. Write it as {"name": value, ...}.')
    if depth > MAX_DEPTH:
        raise DataError(f"The JSON is nested more than {MAX_DEPTH} deep. Write flat objects.")
    found: dict[str, object] = {}
    for key, value in record.items():
        name = prefix + as_unicode(key.strip())
        if isinstance(value, dict):
            found |= flatten(value, name + ".", depth + 1)
        else:
            found[name] = "[list]" if isinstance(value, list) else value
    return found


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
            yield table_of([text_array(row.get(name) for row in block) for name in seen])

    return Source(list(seen), blocks, ["JSON lines"], typed=True)
