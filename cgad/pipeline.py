"""The stages of a trained detector, applied in order."""

from dataclasses import dataclass, replace
from typing import Any, Self

from cgad.config import Config
from cgad.core.evidence import Trace
from cgad.core.excerpt import Excerpt
from cgad.core.series import Array, Runs, StateDict
from cgad.diagnosis import Diagnoser
from cgad.graph import Graph
from cgad.io import load_table
from cgad.io.table import Table
from cgad.models.base import Model
from cgad.preprocessing import Preparer
from cgad.scoring import Calibration


@dataclass(frozen=True)
class Pipeline:
    """A trained detector."""

    config: Config
    preparer: Preparer
    graph: Graph
    model: Model
    calibration: Calibration
    diagnoser: Diagnoser
    excerpt: Excerpt | None = None
    """Normal rows to plant faults in. A model folder of format 1 has none."""

    def read(self, source: Any, state: StateDict | None = None, *, ordered: bool = False) -> Table:
        """A DataFrame, array or file as a table, read the way the training files were.

        Its times and run starts are worked out here, once; ``state`` carries them from chunk to
        chunk. If ``ordered``, the rows are put in time order, each repeated row once.
        """
        config, schema = self.config.data, self.preparer.schema
        state = {} if state is None else state
        table = Table.of(load_table(source, config, schema), config, schema, state)
        return self.preparer.timeline.mark_runs(table.in_order(config) if ordered else table, state)

    def step(self, table: Table, state: StateDict) -> Trace:
        """Score the next rows of one run. ``state`` is empty at its start."""
        values, observed = self.preparer.transform(table.frame, state.setdefault("preparer", {}))
        return self.score(values, observed, state)

    def score(self, values: Array, observed: Array, state: StateDict) -> Trace:
        """``step`` for rows that are already prepared."""
        evidence = self.model.step(values, observed, state.setdefault("model", {}))
        return self.calibration.score(values, observed, evidence, state.setdefault("scoring", {}))

    def with_config(self, config: Config) -> Self:
        """The same model, reading its tables as ``config.data`` says."""
        preparer = Preparer.load(self.preparer.state_dict(), config.data)
        return replace(self, config=config, preparer=preparer)

    def prepare(self, sources: list[Any]) -> Runs:
        """Whole tables as prepared runs."""
        return self.preparer.prepare([self.read(source, ordered=True) for source in sources])
