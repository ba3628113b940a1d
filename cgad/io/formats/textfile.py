"""A text file as decoded lines of bounded length."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from cgad.errors import DataError
from cgad.io.formats.charset import STRAY_BYTES

MAX_LINE = 16 * 2**20
_NOISE = "\ufeff\0\x1a"


@contextmanager
def opened(path: Path, encoding: str) -> Iterator[IO[str]]:
    errors = STRAY_BYTES if encoding == "utf-8" else "strict"
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            yield file
    except UnicodeError as error:
        raise DataError(
            f"It is not all {encoding} text ({error}). Set data.encoding, or save it as UTF-8."
        ) from error


def read_lines(file: IO[str]) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise DataError(f"A line is longer than {MAX_LINE:,} characters. Write a row per line.")
        yield without_noise(line)


def without_noise(text: str) -> str:
    for character in _NOISE:
        if character in text:
            text = text.replace(character, "")
    return text
