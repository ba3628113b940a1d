"""The stages of a trained detector, applied in order."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from cgad.config import Config
from cgad.core.evidence import Trace
from cgad.core.series import Array, Runs, StateDict
from cgad.diagnosis import Diagnoser
from cgad.graph import Graph
from cgad.io import load_table, time_as_index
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

    def read(self, source: Any) -> pd.DataFrame:
        """A DataFrame, array or file as a table, read the way the training files were."""
        return load_table(source, self.config.data, self.preparer.schema)

    def read_in_order(self, source: Any) -> pd.DataFrame:
        """``read``, with the rows in time order and each repeated row once."""
        frame = self.read(source)
        order = self.preparer.order(frame)
        return frame if order is None else frame.iloc[order.take]

    def times(self, frame: pd.DataFrame) -> pd.Index:
        """The rows' times, from the index or a time column; else the index as it is."""
        return time_as_index(frame, self.config.data, self.preparer.schema).index

    def step(self, frame: pd.DataFrame, state: StateDict) -> Trace:
        """Score the next rows of one run. ``state`` is empty at its start."""
        values, observed = self.preparer.transform(frame, state.setdefault("preparer", {}))
        return self.judge(values, observed, state)

    def judge(self, values: Array, observed: Array, state: StateDict) -> Trace:
        """``step`` for rows that are already prepared."""
        evidence = self.model.step(values, observed, state.setdefault("model", {}))
        return self.calibration.score(values, observed, evidence, state.setdefault("scoring", {}))

    def with_config(self, config: Config) -> Self:
        """The same model, reading its tables as ``config.data`` says."""
        preparer = Preparer.load(self.preparer.state_dict(), config.data)
        return replace(self, config=config, preparer=preparer)

    def prepare(self, frames: list[pd.DataFrame]) -> Runs:
        """Whole tables as prepared runs."""
        prepared = []
        for frame in frames:
            cuts = sorted({0, *self.preparer.run_starts(frame, {}), len(frame)})
            for start, end in pairwise(cuts):
                prepared.append(self.preparer.transform(frame.iloc[start:end], {}))
        lengths = [len(values) for values, _ in prepared]
        values, observed = (np.concatenate(parts) for parts in zip(*prepared, strict=True))
        return Runs(values, observed, np.cumsum([0, *lengths]), self.preparer.signals)
