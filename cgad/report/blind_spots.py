"""Where silence is not health: missing readings, and offsets that the detector has adapted to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cgad.core.series import Array
from cgad.diagnosis.findings.fault_models import spells
from cgad.report.backdrop import Backdrop
from cgad.report.sentences import offset
from cgad.results import Result
from cgad.results.wording import enumeration, moment

LONG_GAP = 10
"""A gap is shown if it is this many times the signal's usual step between readings."""
MOST_LINES = 5
"""How many spells of each kind are told in words."""


def long_gaps(backdrop: Backdrop) -> Array:
    """[rows, signals], the gaps that are not just a signal's way of being read now and then."""
    gaps = np.isnan(backdrop.readings) & ~backdrop.units.signals.of_kind("empty")
    for column, interval in zip(gaps.T, backdrop.units.signals.interval, strict=True):
        if column.any():
            steps = np.diff(np.flatnonzero(~column))
            usual = max(np.median(steps) if len(steps) else 0, interval)
            found = spells(column)
            for first, end in found[found[:, 1] - found[:, 0] < LONG_GAP * usual]:
                column[first:end] = False
    return gaps


def outages(backdrop: Backdrop, gaps: Array) -> Array:
    """[rows], where every signal is in a long gap."""
    return np.asarray(gaps[:, ~backdrop.units.signals.of_kind("empty")].all(axis=1))


def blind_spots(result: Result, backdrop: Backdrop, gaps: Array) -> list[str]:
    """The longest spells of each kind, a sentence each."""
    names, out = np.array(result.signals.columns), outages(backdrop, gaps)
    silent: dict[tuple[int, int], list[str]] = {}
    for name, column in zip(names, gaps.T, strict=True):
        for first, end in spells(column).tolist():
            # Most of a gap may be an outage, which is told as such.
            if out[first:end].mean() < 0.9:
                silent.setdefault((first, end), []).append(name)
    # Adaptation comes and goes, so it is told once per signal, and only where nothing alarms.
    absorbed, adapted = result.absorbed.to_numpy(), []
    for at in np.flatnonzero(absorbed.any(axis=0)):
        if len(rows := np.flatnonzero((absorbed[:, at] != 0) & ~result.alarm.to_numpy())):
            size = offset(names[at], np.quantile(absorbed[rows, at], 0.5, method="lower"))
            adapted.append((rows[0], rows[-1] + 1, len(rows), f"Adapted to {size}"))
    kinds: tuple[list[Any], ...] = (
        [(first, end, end - first, "No data at all") for first, end in spells(out).tolist()],
        [
            (first, end, end - first, f"No readings of {enumeration(lacking)}")
            for (first, end), lacking in silent.items()
        ],
        adapted,
    )
    return [line for found in kinds for line in _longest(found, backdrop)]


def _longest(found: list[tuple[int, int, int, str]], backdrop: Backdrop) -> Iterator[str]:
    """Each spell is its first row, its end, how many rows between them it has, and its words."""
    labels = backdrop.table.labels
    if not isinstance(labels, pd.DatetimeIndex):
        labels = pd.RangeIndex(len(labels)) + backdrop.first_row
    longest = sorted(found, key=lambda spell: -spell[2])[:MOST_LINES]
    for first, end, rows, what in sorted(longest):
        until = "the end" if end == len(labels) else moment(labels[end - 1], labels[first])
        count = f"{'on and off, ' * bool(rows < end - first)}{rows:,} row{'s' * bool(rows > 1)}"
        yield f"{what} from {moment(labels[first])} to {until} ({count})."
    if len(found) > MOST_LINES:
        yield f"… and {len(found) - MOST_LINES:,} shorter spells of this kind."
