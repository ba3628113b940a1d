"""Numbers, times and lists of names, as a person would write them."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd


def number(value: Any, against: float = 0.0) -> str:
    """To three digits, or to as many as show two digits of ``against``. Text is quoted."""
    if isinstance(value, str):
        return repr(value)
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    digits = 3
    if against and math.isfinite(against):
        digits = min(max(digits, magnitude - math.floor(math.log10(abs(against))) + 2), 12)
    if not -4 <= magnitude < 12:
        return f"{value:.{digits}g}"
    # No commas between thousands, since sentences put commas between numbers.
    power, word = (
        (9, " billion") if magnitude >= 9 else (6, " million") if magnitude >= 6 else (0, "")
    )
    decimals = digits - 1 - magnitude + power
    text = f"{round(value / 10**power, decimals):.{max(decimals, 0)}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text) + word


def moment(at: Any, day: Any = None) -> str:
    """A time without empty seconds, and without its date if that is ``day``'s. Else a row."""
    if not isinstance(at, pd.Timestamp):
        return f"row {at}"
    clock = at.time().isoformat("auto" if at.second or at.microsecond else "minutes")
    same = isinstance(day, pd.Timestamp) and day.date() == at.date()
    return clock if same else f"{at.date()} {clock}"


def enumeration(names: Sequence[str], most: int = 3, last: str = "and") -> str:
    """``a, b and c``, or the first ``most`` and a count of two or more others."""
    shown = list(names) if len(names) <= most + 1 else [*names[:most], f"{len(names) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
