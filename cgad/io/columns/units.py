"""Units of measurement as dashboards write them, and the factor from one to another.

Only multiples are converted (ms and s, KiB and MB, km/h and m/s). Any other unit is a dimension of
its own, which converts to nothing but itself.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    dimension: str
    """The symbol of its base unit; empty for a pure number."""
    size: float
    """In that base unit."""


KELVIN = "°K"
"""What a ``K`` is kept as where it cannot mean thousands."""

_SMALL = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3}
_LARGE = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", start=1)}
_SHORT = {"K": 1e3, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12, "Quadr": 1e15, "Quint": 1e18}
"""Grafana's "short" numbers."""
_COUNTS = {**_LARGE, **_SHORT, "B": 1e9}
"""Before another unit, as in ``1.2K req/s``, where ``B`` is a billion and no byte."""
_SECONDS = {
    "nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "msec": 1e-3, "second": 1.0,
    "sec": 1.0, "minute": 60.0, "min": 60.0, "hour": 3600.0, "hr": 3600.0, "day": 86_400.0,
    "week": 604_800.0, "year": 31_556_900.0,
}  # fmt: skip
_TEMPERATURE = re.compile(r"temp|kelvin|therm|(?<![a-z])t[tie]?(?![a-z])", re.I)


def _symbols() -> Iterator[tuple[str, Unit]]:
    for base in "W Wh VA VAr var VAh V A Ah J eV Ω F H Hz Pa bar N Nm g m L l lm".split():  # noqa: SIM905
        dimension = {"l": "L", "var": "VAr"}.get(base, base)
        for prefix, size in {"": 1.0, **_SMALL, **_LARGE}.items():
            if prefix + base not in ("PH", "pH", "fL", "fl", "PA", "EV", "Pm", "pm", "KM", "Mm"):
                yield prefix + base, Unit(dimension, size)
    for base in "sS":
        yield from ((p + base, Unit(base, size)) for p, size in {"": 1.0, **_SMALL}.items())
    for base in ("p", "pps", "req", "ops", "FLOPS"):
        yield from ((p + base, Unit(base, size)) for p, size in {"": 1.0, **_LARGE}.items())
    # There is no thousandth of a bit, so a small m is mega here.
    data = {"": 1.0, **_LARGE, **_BINARY, "m": 1e6, "g": 1e9, "t": 1e12}
    for prefix, size in data.items():
        for base in ("B", "byte", "bytes"):
            yield prefix + base, Unit("B", size)
        for base in ("b", "bit", "bits"):
            yield prefix + base, Unit("B", size / 8)
        yield prefix + "Bps", Unit("B/s", size)
        yield prefix + "bps", Unit("B/s", size / 8)
    for word, size in _SECONDS.items():
        yield from ((word + plural, Unit("s", size)) for plural in ("", "s"))
    yield from {"h": Unit("s", 3600.0), "d": Unit("s", 86_400.0), "t": Unit("g", 1e6)}.items()
    yield from {"cm": Unit("m", 0.01), "dL": Unit("L", 0.1), "hPa": Unit("Pa", 100.0)}.items()
    multiples = {**_SHORT, **_BINARY, **{letter: _LARGE[letter] for letter in "kMGT"}}
    yield from ((symbol, Unit("", size)) for symbol, size in multiples.items())
    yield from ((symbol, Unit(KELVIN, 1.0)) for symbol in ("K", KELVIN))
    yield "mK", Unit(KELVIN, 1e-3)
    yield "T", Unit("T", 1.0)
    yield from ((prefix + "T", Unit("T", _SMALL[prefix])) for prefix in "nµμum")
    yield from ((tonne, Unit("g", 1e6)) for tonne in ("T", "MT", "mt"))


@lru_cache(maxsize=2)
def _table(cased: bool) -> dict[str, set[Unit]]:
    table: dict[str, set[Unit]] = {}
    for symbol, unit in _symbols():
        table.setdefault(symbol if cased else symbol.lower(), set()).add(unit)
    return table


def _listed(symbol: str) -> set[Unit]:
    exact = _table(True).get(symbol)
    # One letter in the wrong case is another unit, and "mil" and "mi" are lengths.
    if exact or len(symbol) < 2 or symbol in ("mi", "mil"):
        return exact or set()
    return _table(False).get(symbol.lower(), set())


def _meanings(symbol: str) -> set[Unit]:
    """All that a symbol may stand for. Letter case decides only if it is that of a known unit."""
    multiple, _, counted = symbol.partition(" ")
    if counted and multiple in _COUNTS:
        return {Unit(of, size * _COUNTS[multiple]) for of, size in _meanings(counted)}
    above, _, below = symbol.partition("/")
    if above and below:
        tops, bottoms = _meanings(above), _meanings(below)
        return {Unit(f"{a}/{b}", top / bottom) for a, top in tops for b, bottom in bottoms}
    return _listed(symbol) or {Unit(symbol and f"[{symbol.lower()}]", 1.0)}


@lru_cache(maxsize=1024)
def has_multiples(symbol: str) -> bool:
    """Whether a dashboard may write the same quantity in a larger or smaller unit."""
    multiple, _, counted = symbol.partition(" ")
    if counted:
        return multiple in _COUNTS
    return symbol != KELVIN and any(_listed(part) for part in symbol.split("/"))


def is_multiple(symbol: str) -> bool:
    """Whether a symbol may be a pure number, as ``K`` and ``Mil`` are.

    A column in ``T`` is in tesla or tonnes, since no count leaps from ones to trillions.
    """
    return symbol not in ("", "T") and factor(symbol, "") is not None


@lru_cache(maxsize=1024)
def factor(source: str, target: str) -> float | None:
    """How many of ``target`` one ``source`` is. None if they do not convert, or do in two ways."""
    if source == target:
        return 1.0
    ratios = {
        float(f"{one.size / other.size:.15g}")
        for one in _meanings(source)
        for other in _meanings(target)
        if one.dimension == other.dimension
    }
    if 1.0 in ratios and source.lower() == target.lower():
        return 1.0
    return ratios.pop() if len(ratios) == 1 else None


def is_usual(cells: int, total: int) -> bool:
    """Whether so many cells have a say in their column's unit: one in twenty."""
    return 20 * cells >= total


def common_unit(counts: Mapping[str, int]) -> tuple[str, int]:
    """The unit to give a column whose cells have these units, and how many cells convert to it.

    It is the smallest that one cell in twenty has. Unlike the most frequent, that stays the same
    from file to file when readings hover about the step from ms to s.
    """
    families = [[one for one in counts if factor(one, other)] for other in counts]
    family = max(families, key=lambda symbols: sum(counts[one] for one in symbols), default=[])
    total = sum(counts[one] for one in family)
    usual = sorted(family, key=lambda one: (-counts[one], one))
    usual = usual[:1] + [one for one in usual[1:] if is_usual(counts[one], total)]
    return min(usual, key=lambda one: factor(one, usual[0]) or 1.0, default=""), total


def is_count(symbols: Iterable[str]) -> bool:
    """Whether cells with these symbols are all pure numbers."""
    symbols = list(symbols)
    return any(map(is_multiple, symbols)) and all(factor(symbol, "") for symbol in symbols)


def is_kelvin(symbol: str, column: str) -> bool:
    """Whether a ``K`` is a temperature, going by the name of its column."""
    return symbol == "K" and bool(_TEMPERATURE.search(column))
