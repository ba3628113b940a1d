"""Three regressions per signal, one for each view."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, StateDict
from cgad.graph import parents_of
from cgad.models.base import Job, WindowModel
from cgad.models.linear.regression import Table, alone, regress
from cgad.stats.regression import FOLDS, Variable, fold_of
from cgad.stats.stacked import StackedRegressions
from cgad.stats.views import PARENTS, VIEWS

_STORED = ("sizes", "cells", "mean", "precision")


class LinearModel(WindowModel):
    """Residuals given a signal's parents and own past (view 0), its parents (1), its past (2).

    The first is the sharpest, but its own past explains a lasting shift away, and its parents a
    jump that many signals make together. An input that is missing, or lies before the start of
    the run, is left out of the regression for that row.
    """

    config: LinearConfig
    regressions: StackedRegressions
    _without_fold: list[StackedRegressions]

    @property
    def history(self) -> int:
        return max(self.graph.max_lag, self.config.own_lags)

    @property
    def linear(self) -> Self:
        return self

    def inputs(self, view: int) -> list[list[Variable]]:
        """For each signal, the (position, lag) of what the view regresses it on."""
        width, stack = len(self.signals), self.regressions
        return [
            [(signal, lag) for signal, lag in stack.variables[at, 1 : stack.sizes[at]].tolist()]
            for at in range(view * width, (view + 1) * width)
        ]

    def coefficients(self, view: int) -> tuple[Array, Array, Array, Array]:
        """A view's inputs, each [signals, inputs]: signal, lag, whether in use, and coefficient."""
        own = slice(view * len(self.signals), (view + 1) * len(self.signals))
        stack, padding = self.regressions, ((0, 0), (0, 1))
        sources, lags = (np.pad(stack.variables[own, 1:, at], padding) for at in (0, 1))
        used = np.arange(1, lags.shape[1] + 1) < stack.sizes[own, None]
        return sources, lags, used, np.pad(-stack.weights[own, 1:], padding)

    def explained_by(self, signal: int) -> list[str]:
        """In words, what ``Evidence.expected`` of a signal rests on."""
        return list(dict.fromkeys(self.signals.names[at] for at, _ in self.inputs(PARENTS)[signal]))

    def fit(self, job: Job) -> None:
        """Learn from all rows: ``held_out`` has fits of its own that leave rows out."""
        data, varying = job.data, self.signals.varying
        table = Table(
            np.asfortranarray(data.values),
            np.asfortranarray(data.observed & ~data.outliers()),
            data.age(),
            self.signals.reading_noise(self.config.tolerance),
            self.signals.of_kind("binary"),
        )
        by_signal = []
        for target, cells in enumerate(parents_of(self.graph)):
            lags = {lag for signal, lag in cells if signal == target and lag}
            own = [(target, lag) for lag in sorted(lags | {*range(1, self.config.own_lags + 1)})]
            parents = sorted({cell for cell in cells if cell[0] != target and varying[cell[0]]})
            by_signal.append(
                [
                    regress(table, target, inputs, self.config.min_gain)
                    if varying[target]
                    else alone(target)
                    for inputs in (own + parents, parents, own)
                ]
            )
        regressions = [views[view] for view in range(len(VIEWS)) for views in by_signal]
        self.regressions, *self._without_fold = (
            StackedRegressions.of(regressions, fit) for fit in range(1 + FOLDS)
        )

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        residuals, shrink = self.regressions.residuals(windows, seen)
        residuals, shrink = (part.reshape(len(age), len(VIEWS), -1) for part in (residuals, shrink))
        expected = windows[:, -1] - residuals[:, PARENTS]
        return Evidence(residuals * shrink, expected, widening=1 / shrink[:, PARENTS])

    def held_out(self, job: Job) -> HeldOut:
        """All rows, each scored by the fit that left its fold out. Outliers count as gaps."""
        data = replace(job.data, observed=job.data.observed & ~job.data.outliers())
        age, folds = data.age(), fold_of(np.arange(len(data)), len(data))
        values = np.empty((len(data), len(VIEWS), len(self.signals)), dtype=np.float32)
        model = copy(self)
        for fold, model.regressions in enumerate(self._without_fold):
            for rows in data.stretches(folds == fold):
                for start in range(rows.start, rows.stop, self.block):
                    lead, stop = min(self.history, age[start]), min(start + self.block, rows.stop)
                    wider = slice(start - lead, stop)
                    found = model.step(data.values[wider], data.observed[wider], {})
                    values[start:stop] = found.values[lead:]
        noise = self.regressions.carried(self.signals.reading_noise(self.config.tolerance))
        return HeldOut(data, Evidence(values), noise.reshape(len(VIEWS), -1))

    def state_dict(self) -> StateDict:
        return dict(zip(_STORED, self.regressions, strict=True))

    def load(self, stored: StateDict) -> None:
        stack = StackedRegressions(*(stored[key] for key in _STORED))
        # The compiled loop trusts these, so a damaged folder must not get that far.
        count, most = len(VIEWS) * len(self.signals), stack.mean.shape[1]
        shapes = [(count,), (count, most, 2), (count, most), (count, most, most)]
        if (
            [part.shape for part in stack] != shapes
            or not ((stack.sizes >= 1) & (stack.sizes <= most)).all()
            or not (
                (stack.variables >= 0) & (stack.variables <= (len(self.signals) - 1, self.history))
            ).all()
        ):
            raise ValueError("its linear mechanisms do not match its signals")
        self.regressions = stack
