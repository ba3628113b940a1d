"""From a path to a plain file that can be read more than once: no pipe, no compression."""

import bz2
import gzip
import lzma
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, Literal, NamedTuple
from zipfile import BadZipFile, ZipFile, ZipInfo

from cgad.core.files import NO_ROOM
from cgad.core.notes import listing
from cgad.errors import DataError

MAX_BYTES = 32 * 2**30
MAX_NESTING = 3
MAX_RATIO = 200
FREE_BYTES = 256 * 2**20
"""Any file may unpack to this size; beyond it, to ``MAX_RATIO`` times its own."""

Format = Literal["gzip", "bzip2", "xz", "zip", "workbook", "parquet", "npy", "text"]

_MAGIC: dict[bytes, Format] = {
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"PAR1[\x00-\x08\x15]": "parquet",
    rb"\x93NUMPY": "npy",
}
_IN_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, BadZipFile, zlib.error, lzma.LZMAError)


class Plain(NamedTuple):
    path: Path
    format: Format
    wrappers: list[str]


def check_size(size: int, packed: int) -> None:
    """Refuse what unpacks to more than any real table would."""
    limit = min(MAX_BYTES, max(FREE_BYTES, MAX_RATIO * packed))
    if size > limit:
        raise DataError(
            f"It unpacks to more than {limit // 2**20:,} MB, the limit for a file of its size. "
            "If it really is a table, save it as a plain CSV file."
        )


@contextmanager
def unpacked(path: Path, member: str | None) -> Iterator[Plain]:
    """The file inside any wrappers, which are told by content. ``member`` picks from a zip."""
    with ExitStack() as stack:

        def spool(stream: IO[bytes] | BufferedIOBase, packed: int) -> Path:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cgad-"))) / "table"
            with stream, copy.open("wb") as out:
                while block := stream.read(2**22):
                    out.write(block)
                    check_size(out.tell(), packed)
            return copy

        wrappers: list[str] = []
        try:
            if not path.is_file():
                path = spool(path.open("rb"), MAX_BYTES)
            packed = path.stat().st_size
            while (format := _format(path, packed)) in ("gzip", "bzip2", "xz", "zip"):
                wrappers.append(format)
                if len(wrappers) > MAX_NESTING:
                    raise DataError(f"It is packed more than {MAX_NESTING} deep. Unpack it first.")
                if format == "zip":
                    with ZipFile(path) as archive:
                        chosen = _member(archive, member)
                        check_size(chosen.file_size, packed)
                        path = spool(archive.open(chosen), packed)
                else:
                    opener = {"gzip": gzip.GzipFile, "bzip2": bz2.BZ2File, "xz": lzma.LZMAFile}
                    path = spool(opener[format](path), packed)
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno in NO_ROOM:
                raise DataError(
                    f"Its plain copy does not fit in the temporary folder ({error.strerror}). "
                    "Make room there, or set TMPDIR to another folder."
                ) from error
            if isinstance(error, OSError) and error.strerror:
                raise DataError(f"{error.strerror}. Give the path of a readable file.") from error
            raise DataError(
                f"The archive is damaged, cut short or encrypted ({error}). Export it again."
            ) from error
        yield Plain(path, format, wrappers)


def _format(path: Path, packed: int) -> Format:
    with path.open("rb") as file:
        head = file.read(8)
    known = [name for magic, name in _MAGIC.items() if re.match(magic, head)]
    format: Format = known[0] if known else "text"
    if format == "zip":
        with ZipFile(path) as archive:
            if _IN_WORKBOOKS.intersection(archive.namelist()):
                check_size(sum(entry.file_size for entry in archive.infolist()), packed)
                return "workbook"
    return format


def _member(archive: ZipFile, wanted: str | None) -> ZipInfo:
    files = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
    clutter = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e|thumbs\.db)", re.I)
    names = [name for name in files if not clutter.search(name)]
    names = [name for name in files if wanted in (name, PurePosixPath(name).name)] or names
    if not names:
        raise DataError("The archive holds no table. Give another file.")
    if len(names) > 1:
        raise DataError(
            f"The archive holds several files. Set data.sheet to one of {listing(names)}."
        )
    return files[names[0]]
