"""What a column of text holds, from statistics over all of it."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cgad.core.notes import listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns import cells, units
from cgad.io.columns.cells import OTHER_MARK, Style
from cgad.io.columns.convert import EXAMPLES, cast_plain, is_plain
from cgad.io.columns.names import UNNAMED, is_counter_name

_TWO_WAYS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_MANY = 24
"""More spellings than the states of a switch have, and more units than a quantity has."""
_SETTINGS = 5
"""A selector has about this many positions at most, as a port's 10Mb, 100Mb, 1Gb and 10Gb."""


@dataclass
class ColumnStatistics:
    """The evidence on one column, gathered block by block in bounded memory."""

    numbers: int = 0
    words: int = 0
    proven: set[str] = field(default_factory=set)
    """The decimal marks of the cells that can be read only one way."""
    doubtful: dict[str, str] = field(default_factory=dict)
    """For each mark, a cell such as ``1,234`` that can be read both ways."""
    whole: bool = False
    """Whether some number has no mark at all."""
    units: Counter[str] = field(default_factory=Counter)
    """How many numbers carry each unit."""
    quantities: set[str] = field(default_factory=set)
    """A few of those cells."""
    unread: list[str] = field(default_factory=list)
    """A few of the cells that are neither numbers nor empty."""

    def add(self, column: pa.Array) -> tuple[Array, str] | None:
        """Count in a block. Gives its numbers and their decimal mark, if all cells are plain."""
        for mark in ".,":
            if (values := cast_plain(column, mark)) is not None:
                finite = np.isfinite(values)
                self._add_plain(column if finite.all() else column.filter(finite), mark)
                return values, mark
        column = column.drop_null()
        column = pc.utf8_trim_whitespace(column)
        for mark in ".,":
            plain = is_plain(column, mark)
            self._add_plain(column.filter(plain), mark)
            column = column.filter(pc.invert(plain))
        counts = column.value_counts()
        for cell, count in zip(*(part.to_pylist() for part in counts.flatten()), strict=True):
            self.add_cell(cell, count)
        return None

    def _add_plain(self, column: pa.Array, mark: str) -> None:
        self.numbers += len(column)
        if mark in self.proven and OTHER_MARK[mark] not in self.proven:
            if mark not in self.doubtful:
                self._add_doubts(column[:256], mark)
            return
        marked = column.filter(pc.match_substring(column, mark))
        self.whole |= len(marked) < len(column)
        for part in (marked[:256], marked[256:]):
            if self._add_doubts(part, mark) < len(part):
                self.proven.add(mark)
                return

    def _add_doubts(self, column: pa.Array, mark: str) -> int:
        doubts = column.filter(pc.match_substring_regex(column, _TWO_WAYS))
        if len(doubts):
            self.doubtful.setdefault(mark, doubts[0].as_py())
        return len(doubts)

    def add_cell(self, cell: str, count: int = 1) -> None:
        text, (bare, unit) = cells.tidy(cell), cells.quantity(cell)
        point, comma = cells.reading(bare, "."), cells.reading(bare, ",")
        if point is None and comma is None:
            self.words += 0 if cells.is_gap(text) or text == "none" else count
            if text not in ("", "nan") and len(self.unread) < EXAMPLES:
                self.unread += [] if cell in self.unread else [cell]
            return
        if unit:
            self.units[unit if unit in self.units or len(self.units) < _MANY else "..."] += count
            if len(self.quantities) < _MANY:
                self.quantities.add(text)
        else:
            self.numbers += count
        if point is None or comma is None:
            self.proven.add("," if point is None else ".")
        elif point != comma:
            self.doubtful.setdefault("," if "," in bare else ".", cell)
        else:
            self.whole = True

    @property
    def unit(self) -> str:
        """The unit that most cells carry or convert to, if there is one.

        ``1 open`` beside ``2 shut``, or ``1A`` beside ``2A``, are states. Such cells are readings
        only if they have fractions or many values. ``50Hz`` is a reading, unless a few such cells
        recur all through the column, where an ``off`` among them must not become a gap.
        """
        unit, count = units.common_unit(self.units)
        if len(self.quantities) == _MANY:
            agreed = count >= 0.9 * self.units.total()
        else:
            spaced = any(cells.split_unit(text)[1] for text in self.quantities)
            settings = len(self.quantities) <= _SETTINGS and count >= _MANY
            measured = spaced or (len(unit) > 1 and not settings) or self.proven or self.doubtful
            agreed = count == self.units.total() and bool(measured)
        return unit if agreed and (count >= self.numbers or units.is_multiple(unit)) else ""

    @property
    def numeric(self) -> bool:
        """Whether this is a measurement with some words in it, and not a state."""
        with_unit = self.units.total()
        if self.unit:
            return self.numbers + with_unit >= self.words
        measured = self.proven and self.numbers >= 10 and len(self.unread) < EXAMPLES
        return 4 * self.numbers >= self.words + with_unit or bool(measured and not with_unit)


def infer_styles(
    statistics: Mapping[str, ColumnStatistics],
    decimal: str | None,
    known: Mapping[str, Style],
    points_group: bool = False,
    given: Mapping[str, str] | None = None,
    signals: Collection[str] = (),
    converts: bool = True,
    strict: bool = True,
) -> dict[str, Style]:
    """The style of each column of numbers.

    ``given`` has the units that the user set, and ``signals`` the columns that a model was
    trained on. ``converts`` is that of the model's styles.
    """
    styles = {}
    for name, mark in decimal_marks(statistics, decimal, known, points_group, strict).items():
        style = style_of(name, known, given or {}, converts)._replace(decimal=mark)
        styles[name] = with_unit(style, name, statistics[name], name in signals)
    return styles


def decimal_marks(
    statistics: Mapping[str, ColumnStatistics],
    decimal: str | None,
    known: Mapping[str, Style],
    points_group: bool = False,
    strict: bool = True,
) -> dict[str, str]:
    """The decimal mark of each column of numbers.

    ``1,234`` is decided by the setting, else by the rest of its column, by the other columns, or
    by the style in training. ``points_group`` says that the file is of a kind in which ``1.234``
    beside ``987`` may well be above a thousand. Unless ``strict``, that doubt alone is a warning.
    """
    in_file = set().union(*(found.proven for found in statistics.values()))
    decided, assumed = {}, []
    for name, found in statistics.items():
        trained = {known[name].decimal} if name in known else set()
        sources = [{decimal} if decimal else set(), found.proven, in_file, trained]
        mark = next((min(marks) for marks in sources if len(marks) == 1), None)
        may_group = points_group and found.whole
        suspect = len(found.proven) > 1 or "," in in_file or (may_group and strict)
        if mark is None and ("," in found.doubtful or (found.doubtful and suspect)):
            cell = found.doubtful.get(",") or found.doubtful["."]
            raise DataError(
                f"In column {name!r}, {cell!r} may have a decimal mark or a thousands mark. "
                "Set data.decimal to ',' or '.'."
            )
        if mark is None and found.doubtful and may_group:
            assumed.append(name)
        decided[name] = mark or "."
        if trained - {mark} and found.doubtful and not found.proven and not decimal:
            note(
                f"Column {name!r} is read with the decimal mark {mark!r} of the other columns, "
                "which is not the one in training. If that is wrong, set data.decimal."
            )
    if assumed:
        note(
            f"In {listing(assumed)}, the point of {statistics[assumed[0]].doubtful['.']!r} is read "
            "as a decimal mark. If it marks thousands, set data.decimal to ','."
        )
    return decided


def shown_styles(
    styles: Mapping[str, Style], statistics: Mapping[str, ColumnStatistics]
) -> dict[str, Style]:
    """The styles to keep for later files. Whole numbers alone show no decimal mark."""
    marked = {name for name, found in statistics.items() if found.proven or found.doubtful}
    return {
        name: style for name, style in styles.items() if name in marked or style[:2] != Style()[:2]
    }


def style_of(
    name: str, known: Mapping[str, Style], given: Mapping[str, str], converts: bool = True
) -> Style:
    """A column's style in training, with the unit that the user gave if it converts to none."""
    style = known.get(name, Style(converts=converts))
    if name in given and not (style.unit and style.converts):
        return Style(style.decimal, units.KELVIN if given[name] == "K" else given[name])
    return style


def with_unit(style: Style, name: str, found: ColumnStatistics, trained: bool) -> Style:
    """The style, with the unit of the column's own cells if training left that open."""
    if not style.converts:
        return _with_only_unit(style, name, found)
    if style.unit:
        return style
    unit = found.unit
    if trained and not (unit or found.numbers):  # A signal is no state, however few its cells.
        unit = units.common_unit(found.units)[0]
    # One symbol nearly throughout may also be kelvin or gauss, so in training it stays the unit.
    bare = units.is_usual(found.numbers, found.numbers + found.units.total())
    kept = len(found.units) == 1 and not (bare or trained)
    if (len(found.units) == 1 and units.is_kelvin(unit, name)) or (
        unit == "K" and "mK" in found.units
    ):
        unit = units.KELVIN
    elif unit and units.is_count(s for s in found.units if units.factor(s, unit)) and not kept:
        note_factor(name, found)
        unit = ""
    elif trained and units.has_multiples(unit):
        note(
            f"{name!r} had no unit in training, and is read in {unit!r}. If it was in another, "
            f"set data.units.{name} to that."
        )
    return Style(style.decimal, unit)


def note_factor(name: str, found: ColumnStatistics) -> None:
    """Warn where a column's only symbol is taken for a factor, and could as well be a unit."""
    symbol, *others = list(found.units) or [""]
    if not others and len(symbol) == 1 and symbol.isupper() and (size := units.factor(symbol, "")):
        note(
            f"In {name!r}, {symbol!r} is read as a factor of {size:,.0f}. "
            f"If it is a unit, set data.units.{name}={symbol}."
        )


def _with_only_unit(style: Style, name: str, found: ColumnStatistics) -> Style:
    """An older model takes a column that has one unit throughout at its face value."""
    spelled = {cells.split_unit(text)[1] for text in found.quantities}
    alone = len(spelled) == len({symbol.lower() for symbol in found.units}) == 1
    unit = min(spelled) if alone and found.units.total() >= found.numbers else ""
    other = not unit or style.unit not in ("", unit)
    if other and any(map(units.has_multiples, found.units)):
        note(
            f"This model converts no units, and {name!r} has {listing(found.units)}. Train again, "
            f"or set data.units.{name} to its unit in training."
        )
    return style._replace(unit=unit)


def conversions(
    statistics: Mapping[str, ColumnStatistics], styles: Mapping[str, Style]
) -> dict[str, list[str]]:
    """For each column in which numbers were rescaled, the units that those were written in."""
    found = {}
    for name, column in statistics.items():
        written = [*column.units, *[""] * bool(column.numbers)]
        if others := [unit for unit in written if styles[name].factor(unit) not in (1, None)]:
            found[name] = others
    return found


def told_units(styles: Mapping[str, Style], converted: Mapping[str, list[str]]) -> list[str]:
    """A phrase on what was converted, and on the units that could have been others."""
    scaled = [
        f"{name} from {' and '.join(unit or 'ones' for unit in others[:4])} to "
        f"{styles.get(name, Style()).unit or 'ones'}"
        for name, others in converted.items()
    ]
    scaled += [
        f"{name} in {style.unit}"
        for name, style in styles.items()
        if name not in converted and units.has_multiples(style.unit)
    ]
    return [listing(scaled)] if scaled else []


def note_unread(statistics: Mapping[str, ColumnStatistics], styles: Mapping[str, Style]) -> None:
    """Say which cells in columns of numbers became gaps, and where a unit had to be assumed."""
    unread, assumed = {}, []
    for name, found in statistics.items():
        style = styles[name]
        unread[name] = found.unread + [f"... {u}" for u in found.units if not style.factor(u)]
        if found.numbers and style.converts and units.has_multiples(style.unit):
            unit = "ones" if units.is_multiple(style.unit) else style.unit
            assumed.append(f"{name} in {unit}")
    examples = dict.fromkeys(cell[:40] for found in unread.values() for cell in found)
    if examples:
        columns = listing(name for name, found in unread.items() if found)
        odd = any(cell.startswith("... ") for cell in examples)
        what = "numbers in their column's unit" if odd else "numbers"
        note(f"Cells such as {listing(examples, 4)} are not {what} and count as gaps: {columns}.")
    if assumed:
        kelvin = any(styles[name].unit == "K" and statistics[name].numbers for name in statistics)
        remedy = " If K is kelvin, train with data.units.NAME=K." * kelvin
        note(f"Numbers that have no unit are taken as follows: {listing(assumed)}.{remedy}")


def is_row_number(name: str, values: list[object]) -> bool:
    """Whether a column only numbers the rows."""
    if not is_counter_name(name):
        return False
    spelled = [cells.text_of(value).strip() for value in values]
    if not all(text.isascii() and text.isdigit() and len(text) < 18 for text in spelled):
        return False
    counts = np.array(spelled, dtype=np.int64)
    distinct = counts[0] < 6e8 and len(set(spelled)) > len(spelled) / 2
    return bool((UNNAMED.fullmatch(name) and distinct) or (np.diff(counts) == 1).all())
