"""The encoding of a text file."""

import codecs
import re
from pathlib import Path

from cgad.core.notes import note
from cgad.errors import DataError
from cgad.io.formats.code_pages import guess_code_page, legacy_code_page
from cgad.io.schema import Schema

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def find_encoding(path: Path, given: str | None, schema: Schema) -> str:
    """What the file's mark says, else ``given``, else UTF-8 if all of it is, else a code page."""
    with path.open("rb") as file:
        head = file.read(4096)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        if known := marked or given:
            return known
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0"))) > len(head) / 50:
            raise DataError(
                "It is not a table in a format that cgad reads. Save it as CSV, xlsx or Parquet."
            )
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        while block := file.read(2**22):
            try:
                # ASCII is told ten times as fast, but may not cut a character short.
                decoder.decode(block[:1] if block.isascii() else block)
            except UnicodeDecodeError:
                text = (head + block).decode(errors="replace")
                stray = text.count("\ufffd")
                if len(text) - len(text.encode("ascii", "ignore")) < 2 * stray:
                    return _code_page(block, schema)
                note("Some bytes are not UTF-8 like the rest, and are read as cp1252.")
                break
    return "utf-8"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


STRAY_BYTES = "cgad.cp1252"
"""An error handler for decoding, which reads the odd byte as Western Windows text."""

codecs.register_error(STRAY_BYTES, _as_cp1252)


def _code_page(text: bytes, schema: Schema) -> str:
    """A guess at the code page of text that is not UTF-8, with a note."""
    encoding = legacy_code_page(text) if schema.legacy else guess_code_page(text, schema.names)
    note(
        f"The text is not UTF-8 and is read as {encoding}. If names look wrong, set data.encoding."
    )
    return encoding
