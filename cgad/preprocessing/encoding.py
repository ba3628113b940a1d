"""From a table's columns to one number per signal, in the user's units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.columns.cells import Style
from cgad.io.columns.convert import is_numeric, numbers, texts
from cgad.io.columns.statistics import ColumnStatistics, infer_styles, note_unread, shown_styles
from cgad.preprocessing.roles import MAX_STATES

UNSEEN = -1.0
"""The code of a state that training never showed."""


@dataclass
class Encoder:
    """Reads each signal the way that training decided, so that no chunk reads it otherwise."""

    states: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each text signal, the code of each of its states."""
    styles: dict[str, Style] = field(default_factory=dict)
    plain: Style = field(default_factory=Style)
    """The style of the other signals."""

    def learn(
        self,
        columns: Iterable[tuple[str, Sequence[pd.Series]]],
        config: DataConfig,
        kinds: Mapping[str, str],
    ) -> None:
        """Tell states from numbers written as text. Each signal has a column in several runs.

        ``kinds`` is what the user says that some signals are.
        """
        statistics = {}
        for name, parts in columns:
            given = kinds.get(name)
            if given != "state" and all(is_numeric(p) or p.dtype.kind == "m" for p in parts):
                continue
            found = ColumnStatistics()
            for part in parts:
                if part.dtype.kind == "c":
                    raise DataError(f"Column {name!r} is complex. Split it into real columns.")
                found.add(texts(part))
            if found.numeric and given != "state":
                statistics[name] = found
            elif given not in (None, "plain", "state"):
                raise DataError(f"{name!r} holds text, so data.kinds cannot make it {given!r}.")
            else:
                spelled = {cell for part in parts for cell in texts(part).unique().to_pylist()}
                seen = {cell: cells.state(cell) for cell in spelled if cell and cell.strip()}
                ranked = sorted({state for state in seen.values() if state is not None})
                if given and len(ranked) > MAX_STATES:
                    raise DataError(
                        f"{name!r} has {len(ranked):,} values, and a signal of states may have "
                        f"{MAX_STATES:,}. Change data.kinds."
                    )
                self.states[name] = {state: float(code) for code, state in enumerate(ranked)}
                if gaps := sorted(cell for cell, state in seen.items() if state is None):
                    note(f"Cells such as {listing(gaps, 4)} in {name!r} count as gaps.")
        styles = infer_styles(statistics, config.decimal, self.styles, given=config.units)
        note_unread(statistics, styles)
        self.styles |= shown_styles(styles, statistics)

    def column(self, name: str, column: pd.Series, odd: dict[str, str]) -> Array:
        """One signal as float64. A cell that training cannot account for is put in ``odd``."""
        if name in self.states:
            coded = texts(column).dictionary_encode(null_encoding="encode")
            codes = [self.cell(name, text, odd) for text in coded.dictionary.to_pylist()]
            return np.array(codes, float)[coded.indices.to_numpy()]
        if column.dtype.kind == "m":
            column = column.dt.total_seconds()
        if is_numeric(column):
            return column.to_numpy(float, na_value=np.nan)
        values, words = numbers(texts(column), self.styles.get(name, self.plain))
        if words:
            odd.setdefault(name, words[0])
        return values

    def cell(self, name: str, value: object, odd: dict[str, str]) -> float:
        """``column`` for one value."""
        if name in self.states:
            state = cells.state(value)
            code = np.nan if state is None else self.states[name].get(state, UNSEEN)
            if code == UNSEEN or (state is None and cells.text_of(value).strip()):
                odd.setdefault(name, cells.text_of(value))
            return code
        if isinstance(value, float):
            return value
        if isinstance(value, pd.Timedelta):
            return value.total_seconds()
        number = cells.number(cells.text_of(value), self.styles.get(name, self.plain))
        if number is None:
            odd.setdefault(name, cells.text_of(value))
        return np.nan if number is None else number

    def table(
        self,
        frame: pd.DataFrame,
        few: Array | None,
        names: Sequence[str],
        positions: Array,
        odd: dict[str, str],
    ) -> Array:
        """[rows, signals], a new array. ``positions`` are the signals' columns, -1 if missing.

        ``few`` are the frame's ``few_cells``.
        """
        if few is None:
            values = self._by_column(frame, names, positions, odd)
        elif few.dtype.kind in "biuf" and not self.states:
            values = few.take(positions, axis=1).astype(float, copy=False)
        else:
            values = np.empty((len(few), len(names)))
            for slot in np.flatnonzero(positions >= 0).tolist():
                column = few[:, positions[slot]].tolist()
                values[:, slot] = [self.cell(names[slot], value, odd) for value in column]
        if positions[positions.argmin()] < 0:
            values[:, positions < 0] = np.nan
        return values

    def _by_column(
        self, frame: pd.DataFrame, names: Sequence[str], positions: Array, odd: dict[str, str]
    ) -> Array:
        present = positions[positions >= 0]
        values = np.empty((len(frame), len(names)))
        if not self.states and all(dtype.kind in "biuf" for dtype in frame.dtypes.iloc[present]):
            whole = np.array_equal(present, np.arange(frame.shape[1]))
            own = frame if whole else frame.iloc[:, present]
            slots = slice(None) if len(present) == len(names) else positions >= 0
            values[:, slots] = own.to_numpy(float, na_value=np.nan)
            return values
        for slot in np.flatnonzero(positions >= 0).tolist():
            values[:, slot] = self.column(names[slot], frame.iloc[:, positions[slot]], odd)
        return values
