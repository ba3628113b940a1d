"""What one cell holds: a number however it is spelled, a gap or a state."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgad.io.columns import units

_GAPS = """
    |-|--|---|—|–|?|??|???|*|.|na|n/a|n.a.|n.a|n/d|nan|-nan|nat|null|nil|<na>|<null>|(null)|\\n
    |missing|#n/a|#na|#nv|#value!|#div/0!|#ref!|#num!|#name?|#null!|#wert!|1.#qnan|-1.#ind
    |bad|bad input|bad data|bad value|bad quality|bad total|i/o timeout|io timeout
    |no data|nodata|no result|no sample|no value|no good data|comm fail|comm failure|scan off
    |scan timeout|calc failed|pt created|intf shut|not connect|not connected|out of serv
    |arc off-line|configure|over range|under range|invalid data|questionable|uncertain
"""
GAPS = frozenset(word.strip() for word in _GAPS.split("|"))
"""What spreadsheets, databases and historians write where they have no reading."""

_WORDS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], 1.0),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], 0.0),
    **dict.fromkeys(["inf", "+inf", "infinity", "+infinity", "∞", "1.#inf"], math.inf),
    **dict.fromkeys(["-inf", "-infinity", "-∞", "-1.#inf"], -math.inf),
}
_TYPESET = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．", "--   '0123456789.")
_WRAPPED = re.compile(r"""'(.+?)'?|="(.+)"|"(.+)\"""")
_NEGATIVE = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_UNIT = re.compile(r"([+-]?)([$€£¥]) ?(.+)|(.*\d)(?: ?([%°$€£‰]\S{0,6})| ([^\W\d]\S{0,9}))")
_SCALED = re.compile(r"(.*?\d) ?([^\W\d][^\s\d]{0,12}(?: [^\W\d]\S{0,9})?)")
_DURATION = re.compile(
    r"(?=\d+[dhm] ?\d)(?:(\d+)d ?)?(?:(\d+)h ?)?(?:(\d+)m ?)?(?:(\d+(?:\.\d+)?)s)?"
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+"
    whole = rf"(?:\d+|{grouped}{thousands}\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:[ed][+-]?\d+)?", re.A)


_GRAMMAR = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}
_TO_PLAIN = {".": str.maketrans("d", "e", ", '"), ",": str.maketrans("d,", "e.", ". '")}
OTHER_MARK = {".": ",", ",": "."}


class Style(NamedTuple):
    """How a column writes its numbers."""

    decimal: str = "."
    unit: str = ""
    """The unit that its numbers are brought to, as in ``45 %`` or ``200 ms``."""
    converts: bool = True
    """False in older models, which only strip their one unit, and hold it in lower case."""

    def factor(self, unit: str) -> float | None:
        """What brings a number in ``unit`` to this style's. None if nothing does.

        A number with no unit is in the style's, unless that is a multiple: beside ``1.2 K``, 950
        is less than a thousand.
        """
        if not self.converts:
            return 1.0 if unit.lower() in ("", self.unit) else None
        return units.factor(unit, self.unit) if unit or units.is_multiple(self.unit) else 1.0


def tidy(cell: str) -> str:
    """A cell in lower case, with plain spaces and signs, and no spreadsheet's text guard."""
    return _unwrapped(cell).lower()


def _unwrapped(cell: str) -> str:
    text = " ".join(cell.translate(_TYPESET).split())
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped[wrapped.lastindex or 0] if wrapped else text


def is_gap(text: str) -> bool:
    """Whether a tidied cell says that there is no reading."""
    return text in GAPS or not text.strip("#")


def split_unit(text: str) -> tuple[str, str]:
    """A tidied cell without its unit or currency, and that unit."""
    found = _UNIT.fullmatch(text) if len(text) < 64 else None
    if not found:
        return text, ""
    return (found[1] + found[3], found[2]) if found[2] else (found[4], found[5] or found[6])


def quantity(cell: str) -> tuple[str, str]:
    """A cell as the tidied text of its number, and its unit as written, since mW is not MW.

    Beyond ``split_unit`` it knows ``200ms``, ``1.2K req/s`` and ``1m30s``, which could as well be
    names and so do not count in finding the header.
    """
    text = _unwrapped(cell)
    if len(text) >= 64:
        return text.lower(), ""
    if parts := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, parts.groups("0"))
        return text_of(((days * 24 + hours) * 60 + minutes) * 60 + seconds), "s"
    found = _SCALED.fullmatch(text)
    bare, unit = found.groups() if found and units.has_multiples(found[2]) else split_unit(text)
    return bare.lower(), unit


def reading(text: str, decimal: str) -> float | None:
    """The number that a tidied cell is with this decimal mark, or None."""
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if len(text) < 400 and _GRAMMAR[decimal].fullmatch(text):
        return float(text.translate(_TO_PLAIN[decimal]))
    return _WORDS.get(text)


def either_reading(text: str, decimal: str = ".") -> float | None:
    """``reading``, in which the decimal mark only decides what can be read both ways."""
    value = reading(text, decimal)
    return reading(text, OTHER_MARK[decimal]) if value is None else value


def number(cell: str, style: Style) -> float | None:
    """The number in a cell, in the style's unit. NaN for a gap; None for other text or units."""
    text = tidy(cell)
    if is_gap(text) or text == "none":
        return math.nan
    value, unit = either_reading(text, style.decimal), ""
    if value is None and style.converts:
        bare, unit = quantity(cell)
        value = either_reading(bare, style.decimal)
    if value is None:  # The column's own unit may stand anywhere, as in "(5 %)".
        return either_reading(text.replace(style.unit.lower(), "", 1).strip(), style.decimal)
    factor = style.factor(unit)
    if factor is None:
        return None
    # Fifteen digits make 1.001 s exactly the number that 1001 ms is.
    return value if factor == 1 else float(f"{value * factor:.15g}")


def text_of(value: object) -> str:
    """Any value as a cell that reads back the same whatever the decimal mark."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        text = "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return str(value)


def state(value: object) -> str | None:
    """The state that a value stands for, in one spelling; None for a gap."""
    text = tidy(unicodedata.normalize("NFKC", text_of(value)))
    if is_gap(text):
        return None
    text = text.removesuffix(".")
    numeric = reading(text, ".")
    return text if numeric is None else repr(numeric).removesuffix(".0")
