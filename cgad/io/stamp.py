"""What ``read_table`` notes in a DataFrame's ``attrs``, for a model that is handed it later.

``read_table`` knows no model, so it may choose other units and names than training had. The caller
may have converted the numbers since, so the stamp never rescales what is scored.
"""

from typing import Any

import pandas as pd

from cgad.core.notes import listing, note
from cgad.errors import DataError
from cgad.io.columns.cells import Style
from cgad.io.columns.names import match
from cgad.io.columns.units import factor, has_multiples, is_multiple
from cgad.io.schema import Schema

STAMP = "cgad"


def stamped(frame: pd.DataFrame, read: Schema) -> pd.DataFrame:
    """The frame, with a stamp if there is anything to note. It is JSON, as Parquet needs."""
    units = dict.fromkeys(read.converted, "")
    for name, style in read.styles.items():
        if name in units or has_multiples(style.unit):
            units[name] = style.unit
    tag, *labels = read.series.keys or [""]
    tags = {own.get(tag, "") for own in read.series.labels.values()} if labels else set()
    if units or tags:
        frame.attrs[STAMP] = {
            "units": units,
            "converted": list(read.converted),
            "tags": sorted(tags),
        }
    return frame


def unstamped(frame: pd.DataFrame, model: Schema) -> tuple[pd.DataFrame, dict[str, Style]]:
    """The frame without its stamp, which is first held against the model's schema.

    In training, also the styles to keep: of the columns that are in thousands or millions, since a
    later file's ``1.2 K`` would else be read as 1,200.
    """
    stamp, bare = frame.attrs[STAMP], frame.copy(deep=False)
    bare.attrs = {key: value for key, value in frame.attrs.items() if key != STAMP}
    if not (isinstance(stamp, dict) and stamp.keys() >= {"units", "converted", "tags"}):
        return bare, {}  # The caller's own.
    units = {name: unit for name, unit in stamp["units"].items() if name in frame.columns}
    if not model.names:
        return bare, {name: Style(unit=unit) for name, unit in units.items() if is_multiple(unit)}
    if model.legacy:
        _check_names(stamp, frame, model)
    for name, at in zip(units, match(list(units), model.names), strict=True):
        if at is not None:
            _check_unit(model.names[at], units[name], name in stamp["converted"], model)
    return bare, {}


def _check_names(stamp: dict[str, Any], frame: pd.DataFrame, model: Schema) -> None:
    if split := [tag for tag in stamp["tags"] if tag in model.names and tag not in frame.columns]:
        raise _read_otherwise(f"named the series of {listing(split)} by further columns")


def _check_unit(name: str, unit: str, converted: bool, model: Schema) -> None:
    own = model.styles.get(name, model.plain)
    if model.legacy and name in model.states:
        raise _read_otherwise(f"made numbers of the states of {name!r}")
    if own.converts:
        other = bool(own.unit) and factor(unit, own.unit) not in (1, None)
    else:
        other = own.unit not in ("", unit.lower())
        if converted and (other or not own.unit or is_multiple(unit)):
            raise _read_otherwise(f"converted {name!r} to {unit or 'ones'}")
    if other:
        note(
            f"read_table gave {name!r} in {unit or 'ones'}, and the model has it in "
            f"{own.unit}. Unless you have converted it, give the model the file's path."
        )


def _read_otherwise(what: str) -> DataError:
    return DataError(
        f"read_table has {what}, which it did not in the release that trained this model. Give the "
        "model the file's path, or train again. If you have made the table as it was in training, "
        "clear its attrs."
    )
