"""Numbers, times and lists of names, as a person would write them."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd


def number(value: Any, against: float = 0.0) -> str:
    """To three digits, or to as many as show two digits of ``against``. Text is quoted."""
    if isinstance(value, str):
        return repr(value)
    if value == 0 or not math.isfinite(value):
        return f"{abs(value) if value == 0 else value:g}"
    magnitude = math.floor(math.log10(abs(value)))
    digits = 3
    if against and math.isfinite(against):
        digits = min(max(digits, magnitude - math.floor(math.log10(abs(against))) + 2), 12)
    if not -4 <= magnitude < 12:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - magnitude
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def moment(at: Any, day: Any = None) -> str:
    """A time without empty seconds, and without its date if that is ``day``'s. Else a row."""
    if not isinstance(at, pd.Timestamp):
        return f"row {at}"
    clock = at.time().isoformat("auto" if at.second or at.microsecond else "minutes")
    same = isinstance(day, pd.Timestamp) and day.date() == at.date()
    return clock if same else f"{at.date()} {clock}"


def enumeration(names: Sequence[str], most: int = 3, last: str = "and") -> str:
    """``a, b and c``, with what is over ``most`` counted."""
    shown = list(names) if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
