"""Three regressions per signal, one for each view."""

from copy import copy
from dataclasses import replace

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, StateDict
from cgad.graph import parents_of
from cgad.models.base import Job, WindowModel
from cgad.models.linear.regression import FOLDS, Cell, Table, alone, fold_of, regress
from cgad.models.linear.residuals import Bank
from cgad.scoring.noise import NoisyHeldOut, reading_noise, wild_cells

VIEWS = 3


class LinearModel(WindowModel):
    """Residuals given a signal's parents and own past (view 0), its parents (1), its past (2).

    The first is the sharpest, but its own past explains a lasting shift away, and its parents a
    jump that many signals make together. An input that is missing, or lies before the start of
    the run, is left out of the regression for that row.
    """

    config: LinearConfig
    _bank: Bank
    _without_fold: list[Bank]

    @property
    def history(self) -> int:
        return max(self.graph.max_lag, self.config.own_lags)

    def inputs(self, view: int) -> list[list[Cell]]:
        """For each signal, the (position, lag) of what the view regresses it on."""
        width, bank = len(self.signals), self._bank
        return [
            [(signal, lag) for signal, lag in bank.cells[at, 1 : bank.sizes[at]].tolist()]
            for at in range(view * width, (view + 1) * width)
        ]

    def fit(self, job: Job) -> None:
        """Learn from all rows: ``held_out`` has fits of its own that leave rows out."""
        data, varying = job.data, self.signals.varying
        table = Table(
            np.ascontiguousarray(data.values.T),
            np.ascontiguousarray((data.observed & ~wild_cells(data)).T),
            data.age(),
            reading_noise(self.signals, self.config.tolerance),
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
        regressions = [views[view] for view in range(VIEWS) for views in by_signal]
        self._bank, *self._without_fold = (Bank.of(regressions, fit) for fit in range(1 + FOLDS))

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        residuals, shrink = self._bank.residuals(windows, seen)
        expected = windows[:, -1] - residuals[:, : len(self.signals)]
        return Evidence((residuals * shrink).reshape(len(windows), VIEWS, -1), expected)

    def held_out(self, job: Job) -> HeldOut:
        """All rows, each judged by the fit that left its fold out. Wild cells count as gaps."""
        data = replace(job.data, observed=job.data.observed & ~wild_cells(job.data))
        age, folds = data.age(), fold_of(np.arange(len(data)), len(data))
        values = np.empty((len(data), VIEWS, len(self.signals)), dtype=np.float32)
        model = copy(self)
        for fold, model._bank in enumerate(self._without_fold):
            for rows in data.stretches(folds == fold):
                for start in range(rows.start, rows.stop, self.block):
                    lead, stop = min(self.history, age[start]), min(start + self.block, rows.stop)
                    wider = slice(start - lead, stop)
                    found = model.step(data.values[wider], data.observed[wider], {})
                    values[start:stop] = found.values[lead:]
        noise = self._bank.carried(reading_noise(self.signals, self.config.tolerance))
        return NoisyHeldOut(data, Evidence(values), noise.reshape(VIEWS, -1))

    def state_dict(self) -> StateDict:
        return self._bank._asdict()

    def load(self, tree: StateDict) -> None:
        bank = Bank(**tree)
        # The compiled loop trusts these, so a damaged folder must not get that far.
        count, most = VIEWS * len(self.signals), bank.mean.shape[1]
        shapes = [(count,), (count, most, 2), (count, most), (count, most, most)]
        if (
            [part.shape for part in bank] != shapes
            or not ((bank.sizes >= 1) & (bank.sizes <= most)).all()
            or not ((bank.cells >= 0) & (bank.cells <= (len(self.signals) - 1, self.history))).all()
        ):
            raise ValueError("its linear mechanisms do not match its signals")
        self._bank = bank
