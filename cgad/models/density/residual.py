"""Densities that give signed residuals, for ``model.score: residual``."""

from dataclasses import replace

import numpy as np

from cgad.config.mechanisms import MechanismsConfig
from cgad.core.series import Array, StateDict
from cgad.models.base import Job
from cgad.models.density.conditional import Neural
from cgad.models.density.inputs import Inputs
from cgad.models.density.start import LinearStart
from cgad.models.views import LEARNT, ViewsModel
from cgad.stats.stacked import StackedRegressions


class _Densities(Neural):
    """Densities of what given regressions leave."""

    regressions: StackedRegressions
    """One for each member, to start from. Its inputs are the member's first."""

    def fit_start(self, job: Job) -> LinearStart:
        """The whitening of the parents, with the residual of ``regressions``."""
        fits, floor = self.regressions, self.floor[self.targets]
        start = LinearStart.fit(self.inputs, job.data, ~job.held_out, floor)
        scale = np.maximum(np.sqrt(fits.variances), floor)[:, None]
        weights, size = fits.weights / scale, fits.sizes.max()
        start.matrix[:, -1] = 0.0
        start.matrix[:, -1, : size - 1], start.matrix[:, -1, -1] = weights[:, 1:size], weights[:, 0]
        start.shift[:, -1, 0] = -(weights * fits.mean).sum(axis=1)
        return replace(start, scale=scale, floor=floor[:, None] / scale)


class ResidualModel(ViewsModel):
    """Two densities for each signal, trained as one ensemble: with its own past, and without.

    A residual is the distance from the density's mean.
    """

    config: MechanismsConfig
    densities: _Densities | None = None
    views: Array
    """[members]"""

    @property
    def reach(self) -> int:
        return self.densities.history if self.densities else 0

    def _members(self) -> _Densities | None:
        """A member for each regression that has inputs, with ``window`` rows of each parent.

        An angle has none, since its regression reads terms on the circle and not signals.
        """
        members = {}
        for view in range(LEARNT.stop):
            for target, cells in enumerate(self.linear.inputs(view)):
                parents = [(at, lag) for at, lag in cells if at != target]
                rows = range(1, self.config.window)
                earlier = [(at, lag + back) for at, lag in parents for back in rows]
                if cells and not self.signals.period[target]:
                    members[view, target] = list(dict.fromkeys(cells + earlier))
        if not members:
            return None
        self.views, targets = np.array(list(members)).T
        inputs = Inputs.of(targets.tolist(), list(members.values()))
        return _Densities(self.config, self.signals, self.graph, inputs)

    def learn(self, job: Job) -> None:
        self.densities = densities = self._members()
        if densities:
            at, fits = self.views * len(self.signals) + densities.targets, self.linear.mechanisms
            densities.regressions = StackedRegressions(*(part[at] for part in fits.regressions))
            densities.fit(job)

    def predict(self, values: Array, observed: Array, state: StateDict) -> Array:
        means = np.full((len(values), LEARNT.stop, len(self.signals)), np.nan)
        if densities := self.densities:
            found = densities.step(values, observed, state)
            means[:, self.views, densities.targets] = found.expected
        return means

    def state_dict(self) -> StateDict:
        return super().state_dict() | {"neural": self.densities and self.densities.state_dict()}

    def load(self, stored: StateDict) -> None:
        super().load(stored)
        self.densities = self._members()
        if self.densities:
            self.densities.load(stored["neural"])
