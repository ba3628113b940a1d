"""Settings for reading and preparing tables."""

import re
import zoneinfo
from collections.abc import Collection, Mapping
from os import PathLike, fspath
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from cgad.config.base import MAX_SIGNALS, Section

_SECONDS = {"ms": 1e-3, "": 1, "s": 1, "min": 60, "h": 3600, "d": 86_400}


def microseconds(duration: str) -> int:
    """The length of a duration such as ``5min``. A bare number counts seconds."""
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|min|h|d|)", duration.strip().lower())
    length = round(float(found[1]) * _SECONDS[found[2]] * 1e6) if found else 0
    if not 0 < length < 1e16:
        raise ValueError("give a duration such as 100ms, 1s, 5min, 1h or 1d")
    return length


def _duration(text: str) -> str:
    microseconds(text)
    return text


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("name a text encoding such as utf-8, cp1250 or shift_jis") from None
    return name


def _separator(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
        raise ValueError("give one character, 'tab' or 'space'")
    return text


def _listed(value: object) -> object:
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    return [value] if isinstance(value, int) else value


def _joined(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("name a time zone such as Europe/Berlin or UTC") from None
    return name


def _path(value: object) -> object:
    return fspath(value) if isinstance(value, PathLike) else value


def _kinds(value: object) -> object:
    if not isinstance(value, Mapping):
        raise ValueError("give a kind for each signal, as in data.kinds.NAME=counter")
    for name, kind in value.items():
        if kind not in get_args(SignalKind):
            known = ", ".join(get_args(SignalKind))
            raise ValueError(f"{name!r} cannot be {str(kind)[:40]!r}; choose from {known}")
    return value


SignalKind = Literal["plain", "counter", "trend", "angle", "log", "state", "sparse"]
Duration = Annotated[str, AfterValidator(_duration)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed), Field(max_length=MAX_SIGNALS)]


class DataConfig(Section):
    """What the columns are, and how to read a file. A key left unset is worked out."""

    time: str | None = None
    """The column of times."""
    label: str | None = None
    """A column that marks anomalies. It is never a signal."""
    run: str | None = None
    """A column that tells separate recordings apart. No lag or window crosses between them."""
    ignore: Names = ()
    """Columns that are not signals."""
    signals: Names = ()
    """The only columns that are signals, taken even if they look like labels or counters."""
    recognise: bool = False
    """Find counters, trends, angles, heavy tails, sparse signals and sentinels in training."""
    kinds: Annotated[dict[str, SignalKind], BeforeValidator(_kinds)] = Field(default_factory=dict)
    """By name, a signal's kind: plain, counter, trend, angle, log, state or sparse."""
    periods: Annotated[str, BeforeValidator(_path)] | None = None
    """A CSV of start, end and kind: `fault` or `maintenance` to leave out, `normal` to keep."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of local time, such as `Europe/Berlin`. Unset: that of the training times."""
    missing: Literal["error", "gap"] = "error"
    """What a signal is when its column is missing at scoring time."""
    max_gap: Duration | None = None
    """A longer pause between rows starts a new run. Unset: 20 times the usual longest step."""
    resample: Duration | None = None
    """Put the rows on a grid of this step, such as `1s`, holding each signal's last value."""
    tag: Annotated[str, BeforeValidator(_joined)] | None = None
    """In long format, the column that names the signal, or several, as in `name,host`."""
    value: str | None = None
    """In long format, the column that holds the reading."""
    transpose: bool | None = None
    """Whether the file has a row per signal. `false` accepts a table that only looks so."""
    header_line: int | None = Field(None, ge=0, le=1000)
    """The line that holds the column names, counted from 1; 0 if there is none."""
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    """The character between cells, or `tab`, or `space` for any run of blanks."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, which decides whether `1,234` is above a thousand."""
    units: dict[str, Annotated[str, Field(min_length=1, max_length=24)]] = Field(
        default_factory=dict
    )
    """By name, the unit that a signal's cells are converted to, if training gave it none."""
    dayfirst: bool | None = None
    """Whether `04/01/17` is the 4th of January."""
    time_format: str | None = None
    """A `strptime` format such as `%Y.%j %H:%M`, or `serial` for a spreadsheet's days."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The encoding of a text file, such as `cp1250`."""
    sheet: str | None = None
    """The sheet of a workbook, or the file in a zip archive."""

    def tags(self, columns: Collection[str]) -> list[str]:
        """The names in ``tag``. A comma parts them, unless one of the columns is named so."""
        if self.tag is None:
            return []
        whole = self.tag in columns or not self.tag.strip(", ")
        return [self.tag] if whole else [n.strip() for n in self.tag.split(",") if n.strip()]
