"""Simulated systems that come with their truth: the graph and the planted faults.

Each simulator is a module with ``simulate(seed, **parameters) -> Simulation``.
"""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from cgad.core.notes import listing
from cgad.core.series import Array
from cgad.errors import ConfigError
from cgad.graph import Graph, Link

SIMULATORS = ("plant", "yang", "heppel", "qiu", "meli")


@dataclass(frozen=True)
class Fault:
    """What was planted in the test rows from ``start`` up to, but not including, ``end``."""

    start: int
    end: int
    kind: str
    signal: str
    """The true cause. For a changed link, its target."""
    link: Link | None = None
    """The link that changed, if one did."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Rows to train on, rows to test on, and the truth about both."""

    train: pd.DataFrame = field(repr=False)
    test: pd.DataFrame = field(repr=False)
    labels: Array = field(repr=False)
    """[test rows], True where a fault is active."""
    graph: Graph = field(repr=False)
    faults: list[Fault]


def label_rows(faults: Iterable[Fault], rows: int) -> Array:
    """[rows], True where one of the faults is active."""
    labels = np.zeros(rows, dtype=bool)
    for fault in faults:
        labels[fault.start : fault.end] = True
    return labels


def simulate(name: str, /, seed: int = 0, **parameters: Any) -> Simulation:
    """Run a simulator. Its parameters are checked against its type hints, and may be text."""
    if name not in SIMULATORS:
        raise ConfigError(f"There is no simulator {name!r}. Choose from {listing(SIMULATORS)}.")
    if seed < 0:
        raise ConfigError(f"The seed is {seed}. Give one that is 0 or more.")
    function = import_module(f"{__name__}.{name}").simulate
    known = [key for key in inspect.signature(function).parameters if key != "seed"]
    hints = get_type_hints(function, include_extras=True)
    checked = {}
    for key, value in parameters.items():
        if key not in known:
            raise ConfigError(
                f"The simulator {name!r} has no parameter {key!r}. It takes {listing(known, 20)}."
            )
        try:
            checked[key] = TypeAdapter(hints[key]).validate_python(value)
        except ValidationError as error:
            raise ConfigError(
                f"The simulator {name!r} cannot take {key}={value!r}. {error.errors()[0]['msg']}."
            ) from None
    return function(seed, **checked)
