"""What every data set is made of."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from cgad.core.files import PathLike
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.graph import Graph


@dataclass(frozen=True)
class Incident:
    """Rows to be explained, the end excluded, and what is known to be true of them."""

    start: int
    end: int
    causes: tuple[str, ...] = ()
    affected: tuple[str, ...] = ()
    links: tuple[tuple[str, str, int], ...] = ()
    """The (source, target, lag) of the links that changed."""
    target: str | None = None
    """The signal whose trouble is to be explained."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Test rows that are scored afresh. ``data`` holds signals only; times are its index."""

    name: str
    data: pd.DataFrame = field(repr=False)
    labels: Array | None = field(default=None, repr=False)
    """[rows], True where anomalous. None if only the incidents are evaluated."""
    evaluated: Array | None = field(default=None, repr=False)
    """[rows], False for rows that are scored but left out of the figures."""
    incidents: tuple[Incident, ...] = ()
    reference: bool = False
    """Whether its scores set the cut-off of the detection rate."""


@dataclass(frozen=True, eq=False)
class Entity:
    """What gets a model of its own: a plant, a server or an experiment."""

    name: str
    train: list[pd.DataFrame] = field(repr=False)
    """Separate runs."""
    tests: list[Recording] = field(repr=False)
    graph: Graph | None = None
    """The true or expert graph, where there is one."""
    pairs: frozenset[tuple[str, str]] | None = None
    """The true (source, target) pairs, where they are known without lags. They only evaluate."""


@dataclass(frozen=True)
class Dataset:
    """How to find, read and evaluate one data set. It lies in the data folder under its name."""

    name: str
    source: str
    """Where to get it."""
    layout: str
    """Which files it needs."""
    find: Callable[[Path], list[str]]
    read: Callable[[Path, str], Entity]
    measures: tuple[str, ...] = ("ap", "f1", "false_alarm_rate")
    """The figures of its protocol."""
    pooled: bool = False
    """Whether alarms and incidents are counted over all entities, and not averaged."""
    gives_graph: bool = False
    """Whether the protocol hands the entity's graph to the detector."""

    def entities(self, data: PathLike) -> list[str]:
        """The names of the entities that are in the data folder."""
        with self._reading(data) as folder:
            names = self.find(folder)
            if not names:
                raise FileNotFoundError(f"nothing of it in {folder}")
        return names

    def load(self, data: PathLike, entity: str) -> Entity:
        with self._reading(data) as folder:
            loaded = self.read(folder, entity)
            for test in loaded.tests:
                if test.labels is not None and len(test.labels) != len(test.data):
                    raise ValueError(f"{len(test.labels)} labels for {len(test.data)} rows")
        return loaded

    def load_all(self, data: PathLike) -> Iterator[Entity]:
        return (self.load(data, entity) for entity in self.entities(data))

    @contextmanager
    def _reading(self, data: PathLike) -> Iterator[Path]:
        folder = Path(data) / self.name
        remedy = f"Get it from {self.source}, and put {self.layout} in {folder}."
        try:
            yield folder
        except FileNotFoundError as error:
            raise DataError(f"The data set {self.name} is missing: {error}. {remedy}") from error
        except (OSError, EOFError, ValueError, LookupError, TypeError, zlib.error) as error:
            raise DataError(
                f"The data set {self.name} is not in its published layout "
                f"({type(error).__name__}: {error}). {remedy}"
            ) from error
