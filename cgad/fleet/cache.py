"""Remembering finished work, under a key that changes with whatever the work depends on."""

import hashlib
import json
from pathlib import Path
from typing import Any

import cgad
from cgad.core.files import replacing
from cgad.storage.state_dicts import write_json


def digest(*inputs: Any) -> str:
    """A key for these JSON values and this version of cgad."""
    text = json.dumps([cgad.__version__, *inputs], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def file_version(path: Path) -> tuple[int, int]:
    """Changes when the file does, and costs no reading."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def write_record(path: Path, key: str, content: dict[str, Any]) -> None:
    write_json(path, {"key": key, **content})


def read_record(path: Path, key: str) -> dict[str, Any] | None:
    """What was kept under this key. A missing, damaged or outdated record means work to do."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.pop("key", None) == key else None


def check_writable(folder: Path) -> None:
    """Make the folder of results, so that a bad path costs no work."""
    with replacing(folder / ".probe") as draft:
        draft.touch()
    (folder / ".probe").unlink(missing_ok=True)
