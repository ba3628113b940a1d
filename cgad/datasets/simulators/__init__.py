"""Simulated systems that come with their truth: the graph and the planted faults.

Each simulator is a module with ``simulate(seed, **parameters) -> Simulation``.
"""

import inspect
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError, validate_call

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
    graph: Graph = field(repr=False)
    faults: list[Fault]

    @cached_property
    def labels(self) -> Array:
        """[test rows], True where a fault is active."""
        labels = np.zeros(len(self.test), dtype=bool)
        for fault in self.faults:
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
    try:
        return validate_call(function)(seed, **parameters)
    except ValidationError as error:
        problem = error.errors()[0]
        key = problem["loc"][0]
        reason = f"cannot take {key}={problem['input']!r}. {problem['msg']}"
        if key not in known:
            reason = f"has no parameter {key!r}. It takes {listing(known, 20)}"
        raise ConfigError(f"The simulator {name!r} {reason}.") from None
