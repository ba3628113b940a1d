"""The entities of a fleet: their names, their data and their folders."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cgad.config.data import DataConfig
from cgad.errors import DataError
from cgad.io import read_groups
from cgad.io.checksum import frame_checksum
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.io.table import Loaded

_PLAIN = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,63}")
_PACKED = re.compile(r"(?<=.)(\.(gz|bz2|xz|zip))+$", re.I)


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    tables: list[Path | Loaded]
    """Its own file, or its rows from each file."""

    def checksums(self) -> list[str]:
        """Changes with this entity's data, and with nothing else."""
        return [checksum(table) for table in self.tables]


def folder_name(entity: str) -> str:
    """The name itself if every file system takes it as it is, else a safe form and a checksum."""
    if _PLAIN.fullmatch(entity):
        return entity
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", entity).strip("_-")[:40] or "entity"
    return f"{safe}+{hashlib.sha256(entity.encode(errors='surrogatepass')).hexdigest()[:16]}"


def find_members(
    files: Sequence[Path], column: str | None, config: DataConfig, schema: Schema = NO_SCHEMA
) -> list[Member]:
    """One member per file, named after it, or one per value of the column."""
    members: dict[str, Member] = {}
    for path in dict.fromkeys(path.absolute() for path in files):
        if column is not None:
            for name, rows in read_groups(path, config, column, schema).items():
                members.setdefault(name, Member(name, [])).tables.append(rows)
            continue
        name = Path(_PACKED.sub("", path.name)).stem
        if name in members:
            raise DataError(
                f"{members[name].tables[0]} and {path} would both be the entity {name!r}. "
                "Rename one, or name the entities in a column and give it with --entity."
            )
        members[name] = Member(name, [path])
    if not members:
        raise DataError("The tables have no rows, and so no entity. Give tables with data.")
    return sorted(members.values(), key=lambda member: member.name)


def checksum(table: Path | Loaded) -> str:
    if isinstance(table, Loaded):
        return frame_checksum(table.frame)
    try:
        with table.open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"Cannot read {table}: {error.strerror}. Check the path.") from None
