"""Dates and times of day as people write them, and which way round a column's dates are."""

import re
from collections.abc import Collection
from datetime import date
from functools import lru_cache

import numpy as np

from cgad.core.notes import note
from cgad.errors import DataError

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan ene gen jän", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mag mei",
            "jun juin giu", "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov",
            "dec dez déc dic",
        ],
        start=1,
    )
    for name in names.split()
}  # fmt: skip
_MONTH = r"[A-Za-zäéûÄ]{3,10}"
_NTH = r"[0-9]{1,2}(?:st|nd|rd|th)?"
_DATES = [
    r"[0-9]{4}[-/._] ?[0-9]{1,2}[-/._] ?[0-9]{1,2}",
    r"[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.] ?(?:[0-9]{4}|[0-9]{2})",
    rf"[0-9]{{4}}[-/. ]{_MONTH}[-/. ][0-9]{{1,2}}",
    rf"{_NTH}[-/. ]*{_MONTH}[-/., ]*(?:[0-9]{{4}}|[0-9]{{2}})",
    rf"{_MONTH}[-/. ]+{_NTH}[-/., ]+(?:[0-9]{{4}}|[0-9]{{2}})",
    r"[0-9]{4}[年년] ?[0-9]{1,2}[月월] ?[0-9]{1,2}[日일]",
    r"(?:19|20)[0-9]{2}[01][0-9][0-3][0-9]",
    r"(?:19|20)[0-9]{2}-[01][0-9]",
]
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
STAMP = rf"^['\s]*{_WEEKDAY}(?P<date>{'|'.join(_DATES)})(?P<time>.*)$"
"""Splits a time stamp in two. Python and Arrow both understand it."""

_STAMP = re.compile(STAMP)
_TIME_OF_DAY = re.compile(
    r"[.,]? ?(?:at |[t_:-])? ?"
    r"(?:(\d\d?)(?:([:.h-]?)(\d\d)(?:\2(\d\d)(?:[.,:](\d{1,12}))?)?)? ?(?:([ap])\.? ?m\.?|uhr)?)?"
    r" ?(z|[a-z]{3,4})? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?(?: ?\[[\w/+-]+\]| utc)?",
    re.A,
)
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip


@lru_cache(maxsize=4096)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970 of a date. ``order`` counts only where the date leaves it open."""
    fields = re.findall(r"[0-9]+", text)
    named = re.search(_MONTH, re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if named:
        name = named[0].lower()
        month = _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)
        order = "ydm" if len(fields[0]) == 4 else "dym"
        fields.append(str(month))
    elif len(fields) == 1:
        order, fields = "ymd", [text[:4], text[4:6], text[6:]]
    elif len(fields[0]) == 4:
        order, fields = "ymd", [*fields, "1"][:3]
    try:
        part = dict(zip(order, fields, strict=True))
        year = int(part["y"])
        if len(part["y"]) == 2:
            year += 2000 if year < 70 else 1900
        elif len(part["y"]) != 4:
            return None
        return date(year, int(part["m"]), int(part["d"])).toordinal() - 719_163
    except ValueError:
        return None


def is_date(text: str) -> bool:
    """Whether there is such a day, read in some order."""
    return any(day_number(text, order) is not None for order in ORDERS)


def time_of_day(text: str) -> tuple[int, bool] | None:
    """Microseconds since midnight, in UTC if a zone is given, and whether one is."""
    found = _TIME_OF_DAY.fullmatch(" ".join(text.lower().split()))
    if not found:
        return None
    hours, _, minutes, seconds, fraction, half, zone, sign, ahead, ahead_minutes = found.groups("")
    hour, minute, second = int(hours or 0), int(minutes or 0), int(seconds or 0)
    if hour > (12 if half else 24) or minute > 59 or second > 60 or (zone and zone not in _ZONES):
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    offset = 60 * _ZONES.get(zone, 0)
    if sign:
        offset = int(sign + "1") * (60 * int(ahead) + int(ahead_minutes or 0))
    whole = (60 * hour + minute - offset) * 60 + second
    return whole * SECOND + int(fraction[:6].ljust(6, "0")), bool(zone or sign)


def split(text: str) -> tuple[str, int, bool] | None:
    """A time stamp's date, its time of day and whether it has a zone; None if it is not one."""
    found = _STAMP.match(text.rstrip()) if len(text) < 80 else None
    time = found and time_of_day(found["time"])
    if not found or not time or not is_date(found["date"]):
        return None
    return found["date"], *time


def infer_order(
    dates: Collection[str], timed: bool, dayfirst: bool | None, trained: str | None, strict: bool
) -> str | None:
    """The order of day, month and year that fits all the distinct dates of a column.

    None if it makes no difference. ``timed`` says that there are several rows a day, and
    ``trained`` is the order in training. Unless ``strict``, an open case is taken as day first.
    """
    dates = [text for text in dates if len({day_number(text, order) for order in ORDERS}) > 1]
    days = {order: [day_number(text, order) for text in dates] for order in ORDERS}
    given = None if dayfirst is None else "dmy" if dayfirst else "mdy"
    if not dates:
        return None
    fitting = {way: np.unique(np.array(found)) for way, found in days.items() if None not in found}
    if not fitting or (given and given not in fitting):
        misfits = {order: dates[days[order].index(None)] for order in days if order not in fitting}
        tried = [given] if given else ["dmy", "mdy"]
        wrong = [f"{misfits[way]!r} is not {ORDERS[way]}" for way in tried]
        remedy = "Change data.dayfirst" if fitting else "Write them all one way"
        raise DataError(f"The dates do not agree: {', and '.join(wrong)}. {remedy}.")
    if given:
        return given

    spans = {order: int(np.ptp(found)) for order, found in fitting.items()}
    tightest = min(spans, key=spans.__getitem__)
    steps = np.diff(fitting[tightest])
    daily = len(steps) > 0 and np.median(steps) <= 3 and (timed or len(steps) > 12)
    if not daily and len(fitting) > 1 and trained != "ymd":
        fitting.pop("ymd", None)  # A short year in front is too rare to believe without evidence.
    if trained in fitting:
        order = trained
        if daily and spans[trained] > spans[tightest]:
            note(
                f"Dates such as {dates[0]!r} are read {ORDERS[order]}, as in training, though they "
                f"would follow day by day if read {ORDERS[tightest]}. If so, set data.dayfirst."
            )
    elif daily:
        order = tightest
    elif len({tuple(days[order]) for order in fitting}) == 1 or "." in dates[0] or not strict:
        order = next(iter(fitting))
        if len({tuple(days[order]) for order in ("dmy", "mdy")}) == 1 and order != "ymd":
            return None
    else:
        example = next(text for text in dates if day_number(text, "dmy") != day_number(text, "mdy"))
        raise DataError(
            f"The date {example!r} may be day first or month first, and no other date decides it. "
            "Set data.dayfirst to true or false."
        )
    if trained and order != trained:
        note(f"The dates are read {ORDERS[order]}; in training they were {ORDERS[trained]}.")
    return order
