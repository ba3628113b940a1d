"""A fitted fault in the signal's own unit, and in a sentence."""

from typing import Any, NamedTuple

import numpy as np

from cgad.core.series import Array
from cgad.diagnosis.findings.column import Column, Fitted
from cgad.diagnosis.findings.fault_models import SPIKE_ROWS
from cgad.io.columns.cells import state
from cgad.results.wording import enumeration, moment, number


class Finding(NamedTuple):
    signal: str
    kind: str
    observed: Any
    expected: Any
    since: Any
    text: str


def tell_gap(column: Column, rows: slice, since: Any) -> Finding:
    expected = column.units.typical(column.signal, np.nan_to_num(column.expected[rows]))
    text = f"{column.name} has no reading in {rows.stop - rows.start:,} rows, since {moment(since)}"
    return Finding(column.name, "missing", np.nan, expected, since, text)


def tell_fault(column: Column, fitted: Fitted, since: Any, earlier: bool) -> Finding:
    """``earlier`` says that the fault may be older than ``since``, the first row looked at."""
    units, signal, kind = column.units, column.signal, str(fitted.fault.kind)
    rows, expected = _telling_rows(column, fitted)
    seen = units.typical(signal, column.values[rows], column.readings[rows])
    normal = units.typical(signal, expected[rows])
    if not units.is_quantity(signal):
        normal = next((cell for cell in column.readings if cell and state(cell) == normal), normal)
        text = f"is {number(seen)} where {number(normal)} is expected"
    elif np.isnan(seen):
        text = f"has left its constant {number(normal)}{units.per(signal)}"
    elif kind == "noise":
        read = units.as_read(signal, column.values[rows], column.readings[rows])
        low, high, middle = (number(at, np.ptp(read)) for at in (min(read), max(read), normal))
        normal = units.step(signal, expected[rows], fitted.noise * column.widening[rows])
        seen = normal * fitted.fault.size
        text = (
            f"is {'noisier' if seen > normal else 'quieter'}, scattering by {number(seen)} instead "
            f"of {number(normal)} and reading from {low} to {high}{units.per(signal)} "
            f"where {middle} is expected"
        )
    else:
        text = _departure(column, fitted, seen, normal)
    said = not column.explained_by and kind in ("offset", "drift", "spike")  # As its level before.
    if abs(fitted.level) > fitted.reach and units.is_quantity(signal) and not said:
        usual = units.typical(signal, column.expected[rows])
        shift = units.difference(signal, units.typical(signal, expected[rows]), usual)
        text += f", allowing for an earlier shift of {'+' * bool(shift > 0)}{number(shift)}"
    when = f"since {moment(since)}{' or earlier' * earlier}"
    when = f"at {moment(since)}" if kind == "spike" else when
    return Finding(column.name, kind, seen, normal, since, f"{column.name} {text}, {when}")


def in_the_past(predicate: str) -> str:
    """What ``tell_fault`` says after the signal's name, of a fault that is over."""
    verbs = {
        "is ": "was ",
        "reads ": "read ",
        "has ": "had ",
        "no longer follows ": "did not follow ",
    }
    for present, past in verbs.items():
        if predicate.startswith(present):
            return past + predicate.removeprefix(present)
    return predicate


def _telling_rows(column: Column, fitted: Fitted) -> tuple[Array, Array]:
    """The rows that show the fault best, and [all rows] what was expected."""
    fault, rows, expected = fitted.fault, fitted.rows, column.expected + fitted.level
    misses = (column.values - expected)[rows]
    if not column.units.is_quantity(column.signal):
        rows = rows[np.abs(misses) >= np.abs(misses).max() / 2]
    elif fault.kind in ("spike", "link"):
        rows = rows[[np.abs(misses).argmax()]]
    elif fault.kind == "drift":
        rows = rows[-max(len(rows) // 10, SPIKE_ROWS) :]
    elif fault.kind == "offset" and np.isfinite(fault.size):
        # The fitted size, which unlike the mean residual allows for a signal that drifts.
        expected = expected + np.clip(misses.mean() - fault.size, -fitted.reach, fitted.reach)
    return rows, expected


def _departure(column: Column, fitted: Fitted, seen: float, normal: float) -> str:
    units, fault, parents = column.units, fitted.fault, column.explained_by
    gap = units.difference(column.signal, seen, normal)
    reading = number(seen, gap) + units.per(column.signal)
    instead = f"{reading} where {number(normal, gap)} is expected"
    if fault.kind == "stuck":
        return f"is stuck at {instead}"
    if fault.kind == "link":
        source = [units.signals.names[at] for at in column.sources[fault.input :][:1]]
        followed = enumeration(source or parents, 2)
        return f"no longer follows {followed} as it did, at worst reading {instead}"
    side, jumped = ("above", "spiked to") if gap > 0 else ("below", "dipped to")
    verb = {"offset": "reads", "drift": "has drifted to"}.get(str(fault.kind), jumped)
    basis = "its level before" if fitted.level else "its normal level"
    if parents:
        basis = f"what {enumeration(parents, 2)} explain{'s' * (len(parents) == 1)}"
    return f"{verb} {reading}, {number(abs(gap))} {side} {basis}"
