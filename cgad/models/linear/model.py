"""The default's idea of normal: a few regressions for each signal, one for each view."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core import notes
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Rows, Runs, StateDict
from cgad.models.base import Allowed, Job, Model
from cgad.models.linear import description
from cgad.models.linear.incidents import find_incidents, rows_of
from cgad.models.linear.mechanisms import Mechanisms
from cgad.models.linear.regression import reading_noise
from cgad.stats.regression import Variable
from cgad.stats.views import PARENTS

BLOCK = 4096
"""The most rows worked on at once, which bounds the memory."""


class LinearModel(Model):
    """Each signal's residual given its parents and own past, its parents, its past, and nothing.

    The first is the sharpest, but its own past explains a lasting shift away, and its parents a
    jump that many signals make together. The clock counts in all four. The regressions are linear
    in their inputs, which may be delayed, filtered or bent (``terms``). An input that is missing,
    lacks its history or has left its training range is left out of the regression for that row.
    """

    config: LinearConfig
    mechanisms: Mechanisms
    _lag: tuple[object, int] = (None, 0)

    @property
    def history(self) -> int:
        if self._lag[0] is not self.graph:  # Fitting may replace the graph.
            self._lag = self.graph, self.graph.max_lag
        return max(self._lag[1], self.config.own_lags, self.mechanisms.reach)

    @property
    def linear(self) -> Self:
        return self

    def inputs(self, view: int) -> list[list[Variable]]:
        """For each signal, the (column, lag) of what the view regresses it on."""
        width, stack = len(self.signals), self.mechanisms.regressions
        return [
            [(column, lag) for column, lag in stack.variables[at, 1 : stack.sizes[at]].tolist()]
            for at in range(view * width, (view + 1) * width)
        ]

    def coefficients(self, view: int) -> tuple[Array, Array, Array, Array]:
        """A view's slopes, each [signals, inputs]: signal, lag, whether in use, and slope.

        A filter counts with its steady gain. Curves and the clock have no straight part.
        """
        found = [description.slopes(self.mechanisms, view, at) for at in range(len(self.signals))]
        shape = (len(found), max(1, *map(len, found)))
        variables, slopes = np.zeros((*shape, 2), dtype=np.int64), np.zeros(shape)
        for at, own in enumerate(found):
            variables[at, : len(own)] = np.reshape(list(own), (-1, 2))
            slopes[at, : len(own)] = list(own.values())
        used = np.arange(shape[1]) < np.array([[len(own)] for own in found])
        return variables[..., 0], variables[..., 1], used, slopes

    def explained_by(self, signal: int) -> list[str]:
        """In words, what ``Evidence.expected`` of a signal rests on."""
        return description.sources(self.mechanisms, self.signals, PARENTS, signal)

    def fit(self, job: Job) -> None:
        """Learn from all rows: ``held_out`` has fits of its own that leave rows out."""
        from cgad.models.linear.fitting import Fitter

        fitter = Fitter(self.config, job.data, self.graph, job.allowed or Allowed.along(self.graph))
        fitter.run(job.rediscover)
        self.graph, self.mechanisms, self._held_out = fitter.graph, fitter.mechanisms, fitter.held
        if job.allowed:
            self.graph = description.with_found_links(self.graph, self.mechanisms)
        self._incidents = description.incidents(fitter.incidents, job.data)

    def held_out(self, job: Job) -> HeldOut:
        """All rows, each scored by the fit that left its fold out. Incidents count as gaps."""
        # Handed over once, so that the rows are not kept alive.
        return self.__dict__.pop("_held_out", None) or self.on_normal_rows(job.data)

    def on_normal_rows(self, data: Runs) -> HeldOut:
        noise = reading_noise(data, self.config)
        held = HeldOut(data, self.over_runs(data), self.mechanisms.reading_noise(noise))
        if not self.config.incidents:
            return held
        found = find_incidents(
            held, self.config.incidents, np.hypot(noise, self.signals.resolution)
        )
        for line in description.incidents(found, data):
            notes.inform(line)
        data = replace(data, observed=data.observed & ~rows_of(found, len(data))[:, None])
        return HeldOut(data, self.over_runs(data), held.noise, screened=True)

    def advice(self) -> list[str]:
        return [*description.sentences(self.mechanisms, self.signals), *self._incidents]

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        return self.apply(Rows(values, observed), state)

    def apply(self, rows: Rows, state: StateDict) -> Evidence:
        pieces = [evidence for *_, evidence in self.blocks(rows, state)]
        return pieces[0] if len(pieces) == 1 else Evidence.join(pieces)

    def blocks(self, rows: Rows, state: StateDict) -> Iterator[tuple[Rows, Array, Array, Evidence]]:
        """The rows in blocks, each with its table, the table's known cells and its evidence."""
        if rows.clock is None and self.mechanisms.needs_times and not state:
            notes.note(
                "The model has learnt a daily or weekly cycle, and these rows have no timestamps, "
                "so it cannot be used. Smaller faults may pass."
            )
        for block in rows.blocks(BLOCK):
            table, known = self.mechanisms.widen(block, self.history, state)
            yield block, table, known, self.mechanisms.evidence(block, table, known, state)

    def state_dict(self) -> StateDict:
        return {**self.mechanisms.state_dict(), "incidents": self._incidents}

    def load(self, stored: StateDict) -> None:
        self.mechanisms = Mechanisms.load(stored, len(self.signals))
        self._incidents = stored.get("incidents", [])
