"""The stages of a trained detector, applied in order."""

from dataclasses import dataclass, replace
from typing import Any, Self

from cgad.config import Config
from cgad.config.data import DataConfig
from cgad.core.device import scoring_on
from cgad.core.evidence import Evidence, Trace
from cgad.core.excerpt import Excerpt
from cgad.core.series import Rows, Runs, StateDict
from cgad.diagnosis import Diagnoser
from cgad.errors import ConfigError
from cgad.graph import Graph
from cgad.io import load_table
from cgad.io.periods import read_periods
from cgad.io.table import Table
from cgad.models.base import Model
from cgad.preprocessing import Preparer
from cgad.preprocessing.rounding import unrounded
from cgad.scoring import Calibration


def read_table_as(
    preparer: Preparer, config: DataConfig, source: Any, state: StateDict, *, ordered: bool
) -> Table:
    """``Pipeline.read``, for a preparer that has no pipeline yet."""
    table = Table.of(load_table(source, config, preparer.schema), config, preparer.schema, state)
    return preparer.timeline.mark_runs(table.in_order(config) if ordered else table, state)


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
    device: str = "cpu"
    """Where networks score. It belongs to this machine, and is not stored."""

    def read(self, source: Any, state: StateDict | None = None, *, ordered: bool = False) -> Table:
        """A DataFrame, array or file as a table, read the way the training files were.

        Its times and run starts are worked out here, once; ``state`` carries them from chunk to
        chunk. If ``ordered``, the rows are put in time order, each repeated row once.
        """
        state = {} if state is None else state
        return read_table_as(self.preparer, self.config.data, source, state, ordered=ordered)

    def step(self, table: Table, state: StateDict) -> Trace:
        """Score the next rows of one run. ``state`` is empty at its start."""
        return self.score(self.preparer.transform(table, state.setdefault("preparer", {})), state)

    def score(self, rows: Rows, state: StateDict) -> Trace:
        """``step`` for rows that are already prepared."""
        return self.trace(rows, self.evidence(rows, state), state)

    def evidence(self, rows: Rows, state: StateDict) -> Evidence:
        """The first half of ``score``, which may run ahead of the second."""
        given = rows
        if rows.rounding is not None and self.excerpt and not self.model.linear:
            # Linear mechanisms allow for coarse rounding themselves.
            given = rows._replace(values=unrounded(rows, *self.excerpt.moments))
        with scoring_on(self.device):
            return self.model.apply(given, state.setdefault("model", {}))

    def trace(self, rows: Rows, evidence: Evidence, state: StateDict) -> Trace:
        """The second half of ``score``."""
        scoring = state.setdefault("scoring", {})
        return self.calibration.score(rows.values, rows.observed, evidence, scoring)

    def with_config(self, config: Config) -> Self:
        """The same model, reading its tables as ``config.data`` says."""
        for key in ("recognise", "kinds"):
            if getattr(config.data, key) != getattr(self.config.data, key):
                raise ConfigError(f"data.{key} is fixed once a model is trained. Train again.")
        return replace(self, config=config, preparer=self.preparer.with_config(config.data))

    def prepare(self, sources: list[Any], periods: bool = False) -> Runs:
        """Whole tables as prepared runs. ``periods`` says that ``data.periods`` is about them."""
        tables = [self.read(source, ordered=True) for source in sources]
        given = read_periods(self.config.data, self.preparer.schema) if periods else ()
        return self.preparer.prepare_normal(tables, given)
