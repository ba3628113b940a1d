"""Rows written as JSON objects."""

import json
from typing import Any

from cgad.errors import DataError

MAX_DEPTH = 16


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"This is not valid JSON ({error}). Write one object per line.") from error


def flatten(record: object, prefix: str = "", depth: int = 0) -> dict[str, object]:
    """The cells of a JSON object. Those of an inner object are named ``outer.inner``."""
    if not isinstance(record, dict):
        raise DataError('A row of JSON is not an object. Write it as {"name": value, ...}.')
    if depth > MAX_DEPTH:
        raise DataError(f"The JSON is nested more than {MAX_DEPTH} deep. Write flat objects.")
    found: dict[str, object] = {}
    for key, value in record.items():
        name = prefix + key.strip().encode(errors="replace").decode()
        if isinstance(value, dict):
            found |= flatten(value, name + ".", depth + 1)
        else:
            found[name] = "[list]" if isinstance(value, list) else value
    return found
