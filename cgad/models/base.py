"""The contract between a model and the rest of the pipeline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from cgad.config import Config
from cgad.core.device import block_size
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Rows, Runs, Signals, StateDict
from cgad.graph import Graph, Link, parents_of

if TYPE_CHECKING:
    from cgad.models.linear import LinearModel
    from cgad.models.network import Network

LARGEST = 1e6
"""Models cut their inputs here, so that sums of squares keep their precision."""


class Train(Protocol):
    """Trains a network in place, leaving it on the CPU with its best weights."""

    def __call__(self, network: "Network", data: Runs, held_out: Array, name: str) -> None:
        """``name`` tells apart the networks of one model in logs and checkpoints."""


@dataclass(frozen=True)
class Allowed:
    """The links that a model may add to those of its graph."""

    pairs: Array
    """[source, target]"""
    forbidden: frozenset[tuple[int, int, int]] = frozenset()
    """Single lags of those pairs."""

    @classmethod
    def along(cls, graph: Graph) -> "Allowed":
        """Other lags of the pairs that are linked."""
        pairs = np.zeros((len(graph.signals),) * 2, dtype=bool)
        for target, parents in enumerate(parents_of(graph)):
            pairs[[source for source, _ in parents], target] = True
        return cls(pairs)

    def __call__(self, source: int, target: int, lag: int) -> bool:
        free = source != target and (source, target, lag) not in self.forbidden
        return free and bool(self.pairs[source, target])


def _untrainable(network: "Network", data: Runs, held_out: Array, name: str) -> None:
    raise NotImplementedError("This job is for closed-form fits, and trains no network.")


@dataclass(frozen=True)
class Job:
    """What a model is fitted with."""

    data: Runs
    held_out: Array
    """[rows], True for the rows kept back for early stopping and calibration."""
    config: Config
    train: Train = _untrainable
    allowed: Allowed | None = None
    """Where a model may seek further parents. None if the graph was given, and so is whole."""
    rediscover: Callable[[Runs], Graph] | None = None
    """Finds the graph again, for a model that has left some rows out."""


class Model(ABC):
    """Normal behaviour, learnt once and then applied to a run chunk by chunk."""

    signed: ClassVar[bool] = True
    """Whether the evidence is a residual, bad in both directions."""

    def __init__(self, config: Any, signals: Signals, graph: Graph) -> None:
        self.config = config
        self.signals = signals
        self.graph = graph

    @property
    def history(self) -> int:
        """How many earlier rows the evidence of a row needs."""
        return 0

    @property
    def links(self) -> Sequence[Link]:
        """The columns of ``Evidence.links``, for a model that watches links itself."""
        return ()

    @property
    def linear(self) -> "LinearModel | None":
        """The linear mechanisms behind the evidence, for a model that has them."""
        return None

    @abstractmethod
    def fit(self, job: Job) -> None:
        """Learn from the rows that are not held out."""

    @abstractmethod
    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        """The evidence for the next rows of a run, [rows >= 1, signals].

        ``state`` is empty at the start of a run, is updated in place and stays bounded.
        Any split into chunks gives the same evidence.
        """

    def apply(self, rows: Rows, state: StateDict) -> Evidence:
        """``step`` for rows that come with their context, which most models have no use for."""
        return self.step(rows.values, rows.observed, state)

    @abstractmethod
    def state_dict(self) -> StateDict:
        """What was learnt."""

    @abstractmethod
    def load(self, stored: StateDict) -> None:
        """Take back what ``state_dict`` gave."""

    def held_out(self, job: Job) -> HeldOut:
        """Evidence to calibrate on. A model that refits cheaply may give all rows, out of fold."""
        evidence = replay(self.apply, job.data, job.held_out, self.history)
        return HeldOut(job.data.select(job.held_out), evidence)

    def on_normal_rows(self, data: Runs) -> HeldOut:
        """Evidence to calibrate on, from new normal rows."""
        return HeldOut(data, self.over_runs(data))

    def advice(self) -> list[str]:
        """What was learnt, a sentence each."""
        return []

    def over_runs(self, data: Runs) -> Evidence:
        """The evidence for all rows, each run from its start."""
        return replay(self.apply, data, np.ones(len(data), dtype=bool), 0)


def replay(
    step: Callable[[Rows, StateDict], Evidence], data: Runs, mask: Array, history: int
) -> Evidence:
    """The evidence for the masked rows. Each stretch is led in by up to ``history`` rows."""
    age, pieces = data.age(), []
    for rows in data.stretches(mask):
        lead = min(history, int(age[rows.start]))
        wider = slice(rows.start - lead, rows.stop)
        pieces.append(step(data.rows(wider), {})[lead:])
    return Evidence.join(pieces)


class WindowModel(Model):
    """A model whose evidence for a row depends on that row and the ``history`` rows before."""

    block: ClassVar[int] = 4096
    """The most rows handed to ``evidence`` at once."""
    on_device: ClassVar[bool] = False
    """Whether a block goes to the scoring device whole, so that a GPU gets larger ones."""

    @abstractmethod
    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        """Score the last row of each window.

        ``windows`` is a read-only [rows, history + 1, signals] view, oldest first, and ``seen``
        is its mask of observed cells. ``age`` counts each row's earlier rows, up to ``history``;
        where they fall short, the window is padded with the run's first row, marked unseen.
        """

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        history = self.history
        if not state:
            state["values"] = np.repeat(values[:1], history, axis=0)
            state["observed"] = np.zeros((history, values.shape[1]), dtype=bool)
            state["age"] = 0
        age = np.minimum(state["age"] + np.arange(len(values)), history)
        state["age"] = min(state["age"] + len(values), history)
        views = []
        for name, rows in (("values", values), ("observed", observed)):
            padded = np.concatenate([state[name], rows])
            state[name] = padded[len(rows) :].copy()
            view = np.lib.stride_tricks.sliding_window_view(padded, history + 1, axis=0)
            views.append(view.transpose(0, 2, 1))
        size = block_size(self.block) if self.on_device else self.block
        blocks = [slice(at, at + size) for at in range(0, len(values), size)]
        pieces = [self.evidence(views[0][rows], views[1][rows], age[rows]) for rows in blocks]
        return pieces[0] if len(pieces) == 1 else Evidence.join(pieces)
