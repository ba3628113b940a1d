"""The monitor's folder: one SQLite database, and the models beside it.

One round of the loop is one transaction. It holds the new rows, how far the source was read and
the rows were scored, and the records to deliver. A kill keeps all of these or none, so a round
that was cut short is simply done again, and nothing outside has seen any of it.
"""

import json
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cgad.errors import CgadError, ModelError
from cgad.fleet.members import folder_name
from cgad.monitor.state.block import Block
from cgad.storage.state_dicts import check_format

FORMAT = "cgad monitor"
FORMAT_VERSION = 1
DATABASE = "monitor.sqlite"
MONITOR = ""
"""Stands for the entity in what belongs to the whole monitor. No entity has an empty name."""

_ROWS = "entity TEXT, first INTEGER, end INTEGER, time INTEGER, header TEXT, data BLOB"
_TABLES = (
    "TABLE state (entity TEXT, key TEXT, value TEXT, PRIMARY KEY (entity, key))",
    f"TABLE journal ({_ROWS})",  # Without an index, so that a round appends to a few pages.
    f"TABLE blocks ({_ROWS})",
    "INDEX blocks_in_order ON blocks (entity, end, time)",
    "TABLE records (sequence INTEGER PRIMARY KEY, entity TEXT, record TEXT)",
)

Record = dict[str, Any]


@contextmanager
def database_errors(folder: Path) -> Iterator[None]:
    """Turn a full disk or a damaged database into an error that says so."""
    try:
        yield
    except sqlite3.Error as error:
        raise CgadError(
            f"Cannot use {folder / DATABASE}: {error}. Free some space, or restore the folder "
            "from a copy; the monitor then goes on from the last round that was stored."
        ) from error


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def entity_folder(folder: Path, entity: str) -> Path:
    return folder / "entities" / folder_name(entity)


def version_folder(folder: Path, entity: str, number: int) -> Path:
    return entity_folder(folder, entity) / f"v{number}"


def take_lock(folder: Path) -> sqlite3.Connection | None:
    """A lock that lasts until it is closed or its process dies; None if another holds it."""
    lock = sqlite3.connect(folder / "lock", timeout=0.5, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        lock.close()
        return None
    return lock


class Store:
    """A connection to the database. One ``writes``; any number of others may read meanwhile."""

    def __init__(self, folder: Path, writes: bool = False) -> None:
        self.folder, self._lock = folder, self._claim(folder) if writes else None
        if not writes and not (folder / DATABASE).exists():
            raise ModelError(f"No monitor has run in {folder} yet.")
        self._db = sqlite3.connect(folder / DATABASE, timeout=60, check_same_thread=False)
        try:
            with database_errors(folder):
                if writes:
                    self._create()
                header = self.get(MONITOR, "format")
                check_format(header, FORMAT, FORMAT_VERSION, folder)
        except BaseException:
            self.close()
            raise
        self.id: str = header["id"]
        """Made at the first start. It keeps the ids of two monitors apart."""

    @staticmethod
    def _claim(folder: Path) -> sqlite3.Connection:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held = {path.name for path in folder.iterdir()} - {"lost+found"}
            if held and held.isdisjoint({"lock", DATABASE}):
                raise CgadError(f"{folder} holds other files. Give the monitor its own folder.")
            lock = take_lock(folder)
        except (OSError, sqlite3.Error) as error:
            raise CgadError(f"Cannot write to {folder}: {error}. Choose another folder.") from error
        if lock is None:
            raise CgadError(f"Another monitor is running in {folder}. Stop it first.")
        return lock

    def _create(self) -> None:
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute(f"PRAGMA journal_size_limit = {2**24}")
        if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
            self._db.execute("BEGIN")
            for table in _TABLES:
                self._db.execute(f"CREATE {table}")
            header = {"format": FORMAT, "format_version": FORMAT_VERSION}
            self.put(MONITOR, "format", header | {"id": uuid.uuid4().hex[:12]})
            self.commit()

    def commit(self) -> None:
        self._db.commit()

    def close(self) -> None:
        """Whatever was not committed is undone."""
        self._db.close()
        if self._lock:
            self._lock.close()

    def get(self, entity: str, key: str, default: Any = None) -> Any:
        query = "SELECT value FROM state WHERE entity = ? AND key = ?"
        found = self._db.execute(query, (entity, key)).fetchone()
        return json.loads(found[0]) if found else default

    def put(self, entity: str, key: str, value: Any) -> None:
        self._db.execute(
            "INSERT INTO state VALUES (?, ?, ?) "
            "ON CONFLICT (entity, key) DO UPDATE SET value = excluded.value",
            (entity, key, json.dumps(value, separators=(",", ":"))),
        )

    def entities(self, key: str) -> list[str]:
        """Those that have a value under this key."""
        found = self._db.execute("SELECT entity FROM state WHERE key = ? ORDER BY entity", (key,))
        return [entity for (entity,) in found]

    def forget(self, entity: str) -> None:
        for table in ("state", "journal", "blocks"):
            self._db.execute(f"DELETE FROM {table} WHERE entity = ?", (entity,))

    def append(self, entity: str, first: int, block: Block, table: str = "journal") -> None:
        """Add rows, the first of which has this number."""
        row = (entity, first, first + len(block), int(block.times[-1]), *block.encode())
        self._db.execute(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?, ?)", row)

    def compact(self, entity: str) -> None:
        """Move an entity's rows from the journal to one block."""
        query = "SELECT first, header, data FROM journal WHERE entity = ? ORDER BY first"
        if found := self._db.execute(query, (entity,)).fetchall():
            joined = Block.join([Block.decode(*row[1:]) for row in found])
            self.append(entity, found[0][0], joined, "blocks")
            self._db.execute("DELETE FROM journal WHERE entity = ?", (entity,))

    def prune(self, entity: str, row: int, time: int, unless: int) -> int:
        """Delete the blocks before a row or a time, unless they reach the row ``unless``.

        Gives the number of the first row that is left.
        """
        self._db.execute(
            "DELETE FROM blocks WHERE entity = ? AND end <= ? AND (end <= ? OR time < ?)",
            (entity, unless, row, time),
        )
        query = "SELECT first FROM blocks WHERE entity = ? ORDER BY end LIMIT 1"
        return int(self._db.execute(query, (entity,)).fetchone()[0])

    def rows(
        self, entity: str, first: int, end: int, since: int = -(2**62)
    ) -> tuple[int, Block] | None:
        """What is kept of the rows [first, end) from a time on, and the number of its first."""
        where = "WHERE entity = :entity AND end > :first AND first < :end AND time >= :since"
        found = self._db.execute(
            f"SELECT first, header, data FROM blocks {where} UNION ALL "
            f"SELECT first, header, data FROM journal {where} ORDER BY first",
            {"entity": entity, "first": first, "end": end, "since": since},
        ).fetchall()
        if not found or first >= end:
            return None
        top, block = found[0][0], Block.join([Block.decode(*row[1:]) for row in found])
        skip = max(first - top, int(block.times.searchsorted(since)))
        return top + skip, block[skip : end - top]

    def last_sequence(self) -> int:
        return int(self._db.execute("SELECT max(sequence) FROM records").fetchone()[0] or 0)

    def add_record(self, entity: str, record: Record, now: float, after: int = 0) -> str:
        """Queue a record for delivery, and give its id. Its number is above ``after``."""
        sequence = max(self.last_sequence(), after) + 1
        record = {"id": f"{self.id}-{sequence}", "entity": entity or None, "at": iso(now), **record}
        if record["type"] == "event_open":
            record["event"] = record["id"]
        self._db.execute(
            "INSERT INTO records VALUES (?, ?, ?)", (sequence, entity, json.dumps(record))
        )
        return str(record["id"])

    def records(self, after: int, most: int) -> list[tuple[int, str, str]]:
        """The sequence number, entity and JSON of the next records."""
        query = "SELECT * FROM records WHERE sequence > ? ORDER BY sequence LIMIT ?"
        return self._db.execute(query, (after, most)).fetchall()

    def prune_records(self, until: int) -> None:
        self._db.execute("DELETE FROM records WHERE sequence <= ?", (until,))
