"""Writing files so that nothing is lost and users' text stays text."""

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cgad.errors import CgadError

PathLike = str | os.PathLike[str]

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The errors of a write to a full disk, over a quota, or past a limit on a file's size."""
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_device(path: Path) -> bool:
    """Whether the path is a pipe, a terminal or one of a process's own streams."""
    special = path.exists() and not path.is_file() and not path.is_dir()
    return special or path.as_posix().startswith(("/dev/std", "/dev/fd/"))


@contextmanager
def writing(path: PathLike, reader_may_leave: bool = False) -> Iterator[None]:
    """Name the path in the error of a failed write. A closed pipe may pass as it is."""
    try:
        yield
    except OSError as error:
        if reader_may_leave and isinstance(error, BrokenPipeError):
            raise
        raise CgadError(
            f"Cannot write {path}: {error.strerror or error}. Choose another path."
        ) from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path that takes the place of ``path`` once the block succeeds."""
    target = Path(path).expanduser()
    if is_device(target):
        with writing(path, reader_may_leave=True):
            yield target  # A pipe or a device is written to, never replaced.
        return
    target = target.resolve()
    draft = target.with_name(f".draft-{uuid.uuid4().hex[:8]}{''.join(target.suffixes[-2:])}")
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as handle:
                os.fsync(handle.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def as_text(cell: str) -> str:
    """Guard a CSV cell that a spreadsheet would run as a formula. ``from_text`` undoes it."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """Take off the guard that ``as_text`` put on."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
