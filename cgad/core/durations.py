"""Times and lengths of time as they are written for the user."""

from datetime import datetime, timedelta

_UNITS = {"d": 86_400, "h": 3600, "min": 60, "s": 1}


def spell_duration(seconds: float, space: str = " ") -> str:
    """A duration in the largest unit that divides it, such as ``25 min``.

    Without the ``space`` it is in the form that the settings take.
    """
    seconds = round(seconds, 6)
    unit = next((unit for unit, size in _UNITS.items() if seconds and not seconds % size), "s")
    return f"{seconds / _UNITS[unit]:.6f}".rstrip("0").rstrip(".") + space + unit


def spell_time(clock: float) -> str:
    """Wall-clock seconds since 1970 as a date and a time, to the millisecond if need be."""
    time = datetime(1970, 1, 1) + timedelta(seconds=round(float(clock), 3))
    return time.isoformat(" ", "milliseconds" if time.microsecond else "seconds")
