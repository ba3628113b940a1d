"""The operator's requests. They are files, so no route has to write and no monitor to stop."""

import json
import time
import uuid
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from cgad.core.notes import listing
from cgad.errors import ModelError
from cgad.monitor.state.ledger import Ledger, Progress
from cgad.monitor.state.store import Store, take_lock
from cgad.storage.state_dicts import write_json

PATIENCE = 20.0
"""Seconds that a command waits for a running monitor to carry out its request."""


class Request(NamedTuple):
    """Doing it twice, as after a kill, is the same as doing it once."""

    entity: str
    version: int | None
    """The model to use, or None to forget the entity."""


def stored(folder: Path, entity: str | None = None) -> dict[str, tuple[Progress, Ledger]]:
    """What the store says of one entity, or of all."""
    with closing(Store(folder)) as store:
        names = store.entities("progress")
        if entity is not None and entity not in names:
            raise ModelError(f"There is no entity {entity!r}. There are: {listing(names, 20)}.")
        return {
            name: (Progress(**store.get(name, "progress")), Ledger.read(store, name))
            for name in (names if entity is None else [entity])
        }


def submit(folder: Path, request: Request) -> bool:
    """Leave a request. Gives whether a running monitor has carried it out."""
    path = folder / "requests" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
    write_json(path, request._asdict())
    if lock := take_lock(folder):
        lock.close()
        return False
    deadline = time.monotonic() + PATIENCE
    while path.exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    return not path.exists()


def pending(folder: Path) -> dict[Path, Request | None]:
    """In the order in which they were made. None stands for a file that is no request."""
    found: dict[Path, Request | None] = {}
    for path in sorted((folder / "requests").glob("[0-9]*.json")):
        found[path] = None
        with suppress(OSError, ValueError, TypeError):
            found[path] = Request(**json.loads(path.read_bytes()))
    return found
