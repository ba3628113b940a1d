"""Columns that mark anomalies."""

import re

import numpy as np
import pandas as pd

from cgad.core.notes import inform, listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.columns.names import require, unique_names

_NORMAL = {"normal", "no", "n", "ok", "good", "benign", "healthy", "nominal", "none", "noattack"}
_ABNORMAL = re.compile(r"yes|y|nok|bad|abnormal|broken|(attack|anomal|fault|fail|outlier|alarm).*")


def read_labels(frame: pd.DataFrame, column: str) -> Array:
    """[rows], True where the column marks an anomaly.

    0 and words such as ``Normal`` are normal. In a column of 1 and -1, the anomaly is -1.
    """
    names = unique_names(frame.columns)
    position = require(column, names, "the label column")
    codes, values = pd.factorize(frame.iloc[:, position], use_na_sentinel=False)
    marks = [cells.tidy(cells.text_of(value)).replace(" ", "") for value in values]
    marks = [mark if mark == "bad" else cells.state(mark) or "" for mark in marks]
    given = set(marks) - {""}
    if not given:
        raise DataError(f"The label column {column!r} is empty. Name another column.")
    if "" in marks:
        note(f"Rows with no label in {column!r} count as normal.")
    numeric = {mark: cells.reading(mark, ".") for mark in given}
    normal = given & {"0", "-0", *_NORMAL}
    if given <= {"1", "-1"} and ("-1" in given or "-1" in names[position]):
        inform(f"In the label column {column!r}, -1 is an anomaly and 1 is normal.")
        normal = {"1"}
    elif unknown := {mark for mark, value in numeric.items() if value is not None and value < -1}:
        note(f"Rows labelled {listing(sorted(unknown))} in {column!r} count as normal.")
        normal |= unknown
    elif not normal and not all(mark == "1" or _ABNORMAL.fullmatch(mark) for mark in given):
        raise DataError(
            f"Cannot tell which of {listing(sorted(given))} in the label column {column!r} is "
            "normal. Write 0 for normal rows and 1 for anomalies."
        )
    return np.array([mark != "" and mark not in normal for mark in marks], dtype=bool)[codes]
