"""Networks as the source of the residuals that control charts follow.

A prediction from a signal's own past follows a lasting fault within a few rows. So a network here
predicts each signal twice, from its parents with and without that past: the views ``mechanism``
and ``parents``. It starts from least squares on the same links. Those regressions also give the
two views that read no parent, say how far a rounded input carries, and stand in where an input
is missing. Incidents that they find among the training rows are left out.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.holdout import MIN_ROWS
from cgad.core.notes import listing
from cgad.core.series import Array, Rows, Runs, Signals, StateDict
from cgad.graph import Graph
from cgad.models.base import Job, Model
from cgad.models.linear import LinearModel
from cgad.models.linear.mechanisms import Residuals
from cgad.models.linear.model import BLOCK
from cgad.stats.views import PARENTS

PLAIN = LinearConfig(own_lags=2, min_gain=0.02, tolerance=0, terms=(), incidents=0)
"""The links of the graph and no more. Spelt out, since stored models depend on it."""
LEARNT = slice(PARENTS + 1)
"""The views that a network predicts."""
LEAST_GAIN = 0.1
"""The share of a view's held-out squared error that training must remove, or the start stands.
A smaller gain is often fitted to one operating point, and hid faults planted in real rows."""


class ViewsModel(Model):
    """The evidence is each signal's residual in the four views, in prepared units."""

    shrink: Array
    """[2, signals], the deviation of the network's residual over that of least squares, on the
    held-out rows. It is 1 where the start stands."""

    def __init__(self, config: Any, signals: Signals, graph: Graph) -> None:
        super().__init__(config, signals, graph)
        plain = PLAIN.model_copy(update={"incidents": config.incidents})
        self._linear = LinearModel(plain, signals, self.linear_graph())

    def linear_graph(self) -> Graph:
        """The links that least squares may use."""
        return self.graph

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many earlier rows the network reads."""

    @abstractmethod
    def learn(self, job: Job) -> None:
        """Train the network. ``linear`` is fitted by now."""

    @abstractmethod
    def predict(self, values: Array, observed: Array, state: StateDict) -> Array:
        """[rows, 2, signals] for the next rows of a run; NaN where the network has no say."""

    @property
    def linear(self) -> LinearModel:
        return self._linear

    @property
    def history(self) -> int:
        return max(self.linear.history, self.reach)

    def fit(self, job: Job) -> None:
        self.linear.fit(replace(job, allowed=None, rediscover=None))
        held = self.linear.held_out(job)
        self.learn(replace(job, data=held.data) if self.config.incidents else job)
        self._held = self._compare(held, job)

    def _compare(self, held: HeldOut, job: Job) -> HeldOut:
        """Set ``shrink``, and put the network's residuals into the out-of-fold ones.

        A network cannot be refitted for each fold. So its residual takes on the change that leaving
        a fold out makes to the linear one, and on its training rows is widened by its optimism:
        the ratio of its gain there to its gain on the held-out rows.
        """
        data, values = job.data, held.evidence.values
        own = np.empty(values[:, LEARNT].shape, dtype=np.float32)
        for state, rows in data.blocks():
            plain, errors = self._residuals(data.rows(rows), state)
            own[rows] = errors + values[rows, LEARNT] - plain.values[:, LEARNT]
        self.shrink, floor = np.ones(own.shape[1:]), self.signals.reading_noise()
        for view, signal in np.ndindex(own.shape[1:]):
            at = np.flatnonzero(np.isfinite(own[:, view, signal]) & held.data.observed[:, signal])
            out = job.held_out[at]
            # Only the regressions know that an angle wraps round.
            if self.signals.period[signal] or min(out.sum(), (~out).sum()) < MIN_ROWS:
                continue
            before, after = (
                np.square(part[at, view, signal], dtype=float) + floor[signal] ** 2
                for part in (values, own)
            )
            ratio, fitted = (after[rows].sum() / before[rows].sum() for rows in (out, ~out))
            if ratio <= 1 - LEAST_GAIN:
                self.shrink[view, signal] = np.sqrt(ratio)
                optimism = np.where(out, 1.0, np.sqrt(max(ratio / fitted, 1.0)))
                values[:, view, signal] *= np.sqrt(ratio)
                values[at, view, signal] = own[at, view, signal] * optimism
        return held

    def held_out(self, job: Job) -> HeldOut:
        """All rows, as ``_compare`` left them. They are handed over once, and not kept alive."""
        return self.__dict__.pop("_held", None) or self.on_normal_rows(job.data)

    def on_normal_rows(self, data: Runs) -> HeldOut:
        held = self.linear.on_normal_rows(data)
        return replace(held, evidence=self.over_runs(held.data))

    def _residuals(self, rows: Rows, state: StateDict) -> tuple[Residuals, Array]:
        """Those of least squares, and the network's, which are NaN where an input is missing."""
        mechanisms, memory = self.linear.mechanisms, state.setdefault("linear", {})
        table = mechanisms.widen(rows, self.linear.history, memory)
        plain = mechanisms.residuals(rows, *table, memory)
        mean = self.predict(rows.values, rows.observed, state.setdefault("network", {}))
        return plain, np.where(plain.complete[:, LEARNT], rows.values[:, None] - mean, np.nan)

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        return self.apply(Rows(values, observed), state)

    def apply(self, rows: Rows, state: StateDict) -> Evidence:
        blocks = (
            Rows._make(None if part is None else part[at : at + BLOCK] for part in rows)
            for at in range(0, len(rows.values), BLOCK)
        )
        return Evidence.join([self._evidence(block, state) for block in blocks])

    def _evidence(self, rows: Rows, state: StateDict) -> Evidence:
        """Where the network is silent, the linear residual is scaled to the network's spread.

        It is then as many deviations out as it would have been with no network.
        """
        if (self.shrink == 1).all():
            return self.linear.apply(rows, state.setdefault("linear", {}))
        plain, errors = self._residuals(rows, state)
        used = np.isfinite(errors) & (self.shrink < 1)
        values, expected, variances = (part[..., LEARNT, :] for part in plain[:3])
        values[:] = np.where(used, errors, values)
        expected[:] = rows.values[:, None] - values
        # Beyond 1, a linear variance is that of rounding, which the network cannot lessen.
        own = 1 + (variances - 1) / self.shrink**2
        variances[:] = np.where(used, own, variances / self.shrink**2)
        return plain.evidence()

    def advice(self) -> list[str]:
        names = np.array(self.signals.names)[(self.shrink < 1).any(axis=0)].tolist()
        outcome = "The network did not beat least squares on held-out rows, so that stands."
        if names:
            outcome = f"The network beat least squares on held-out rows for {listing(names)}."
        return [outcome, *self.linear.advice()]

    def state_dict(self) -> StateDict:
        return {"linear": self.linear.state_dict(), "shrink": self.shrink}

    def load(self, stored: StateDict) -> None:
        self.linear.load(stored["linear"])
        self.shrink = stored["shrink"]
        if self.shrink.shape != (LEARNT.stop, len(self.signals)) or not (self.shrink > 0).all():
            raise ValueError("its networks do not match its signals")
