"""An ensemble of networks that corrects some residuals of the linear model."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from cgad.config.mechanisms import MechanismsConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, Signals, StateDict
from cgad.graph import Graph
from cgad.models.base import Job, WindowModel
from cgad.models.density.inputs import Inputs
from cgad.models.density.start import LinearStart
from cgad.models.hybrid.candidates import CONVOLUTION, CVAE, Candidates
from cgad.models.hybrid.table import LEAST_ROWS, TrainingTable
from cgad.stats.validation import held_out_gain
from cgad.stats.views import PARENTS

_NETWORK = MechanismsConfig.model_validate({"hidden": (16, 16), "latent": 1, "components": 8})
"""Spelt out, since stored models depend on it."""
_REACH = 0.5
"""Trust in a network fades over this many deviations outside its training range."""
_LEAST_T = 4.0
"""Student's t over the blocks, which chance passes once in a thousand signals."""


class Members(NamedTuple):
    """What each network corrects, and how. Every array is [members]."""

    views: Array
    targets: Array
    shrink: Array
    """The corrected residual's deviation on held-out rows, over the linear one's."""
    evened: Array
    """Whether the linear noise model still applies. It may only have traced the misfit."""


class Correction(WindowModel):
    """Scores rows that hold the linear model's table and then one residual for each member.

    The evidence has two views, with a column for each member: the part of the residual that the
    network explains, and the trust in that. Trust is 0 in a gap and at the start of a run, and
    fades as the inputs leave their training range.
    """

    block = 1024

    def __init__(
        self,
        kind: str,
        signals: Signals,
        members: Members,
        inputs: Inputs,
        start: LinearStart,
        seed: int = 0,
    ) -> None:
        from cgad.models.density.networks import Convolution, Cvae
        from cgad.models.network import seeded

        super().__init__(_NETWORK, signals, Graph(signals.names))
        self.kind, self.members, self.inputs, self.start = kind, members, inputs, start
        with seeded(seed):
            network = Convolution if kind == CONVOLUTION else Cvae
            self.network = network(inputs.without_lags(), start, _NETWORK)
        self.ratios = np.ones(len(inputs))
        """After training: the corrected over the linear squared error on held-out rows, or 1 if
        chance could have given it."""
        self.optimism = np.ones(len(inputs))
        """After training: how much wider a residual is on held-out rows than on the others."""

    @classmethod
    def trained(cls, kind: str, candidates: Candidates, table: TrainingTable, job: Job) -> Self:
        inputs, places, held_out = (
            table.inputs(candidates),
            table.places(candidates),
            table.held_out,
        )
        start = LinearStart.fit(
            inputs, table.data, ~held_out, table.floor[places], regress=False, whiten=kind == CVAE
        )
        views, targets = np.array(list(candidates)).T
        members = Members(views, targets, np.ones(len(views)), np.zeros(len(views), dtype=bool))
        self = cls(kind, table.data.signals, members, inputs, start, job.config.seed)
        self.fit(replace(job, data=table.data, held_out=held_out))
        self._compare(table, places)
        return self

    @property
    def history(self) -> int:
        return self.inputs.history

    def fit(self, job: Job) -> None:
        """The network gets columns that are lagged already, so a dead time costs it nothing."""
        rows = np.asarray(job.data.observed[:, self.inputs.targets].any(axis=1))
        if job.held_out[rows].all() or not job.held_out[rows].any():
            rows[:] = True
        job.train(self.network, self.inputs.lagged(job.data, rows), job.held_out[rows], self.kind)
        self.network.double().eval()

    def _compare(self, table: TrainingTable, places: Array) -> None:
        """Measure each member against the linear mechanism, on the rows where it has a say."""
        explained = self.over_runs(table.data).values.prod(axis=1)
        for member, (place, target) in enumerate(zip(places, self.inputs.targets, strict=True)):
            rows = np.flatnonzero(explained[:, member])
            held, before = table.held_out[rows], table.data.values[rows, target]
            if min(held.sum(), (~held).sum()) < LEAST_ROWS:
                continue
            floor, widths = table.floor[place], table.widths[rows, place]
            before, after = np.square([before, before - explained[rows, member]]) + floor**2
            if held_out_gain(before[held], after[held], _LEAST_T):
                self.ratios[member] = after[held].sum() / before[held].sum()
            fitted = after[~held].sum() / before[~held].sum()
            self.optimism[member] = np.sqrt(max(self.ratios[member] / fitted, 1.0))
            # The Gaussian likelihood of the corrected residuals, with the widths and without.
            relative = widths / np.exp(np.log(widths).mean())
            if np.mean(after / relative**2) < after.mean():
                self.members.evened[member], after = True, after / widths**2
            self.members.shrink[member] = np.sqrt(
                after[held].sum() / (before / widths**2)[held].sum()
            )

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        parents, standard = self.start.apply(self.inputs.cells(windows))
        explained = self.start.scale * self.network.score(parents, standard)[1]
        trust = np.exp(-np.square(self.start.outside(parents) / _REACH))
        trust *= self.inputs.scorable(seen, age)
        return Evidence(np.stack([explained.T, trust.T], axis=1))

    def correct(
        self, evidence: Evidence, table: Array, known: Array, widths: Array, state: StateDict
    ) -> None:
        """Put the corrected residuals into the linear model's evidence for the same rows.

        As far as a network is not trusted, a residual is the linear one, shrunk to the spread of
        the corrected. It is then as many deviations out as it would have been with no network.
        """
        views, targets, shrink, evened = self.members
        explained, trust = self.step(table, known, state).values.transpose(1, 0, 2)
        widths = np.where(evened, widths, 1.0)
        corrected = (table[:, self.inputs.targets] - explained) / widths
        linear = shrink * evidence.values[:, views, targets]
        evidence.values[:, views, targets] = trust * corrected + (1 - trust) * linear
        main = views == PARENTS
        if evidence.expected is not None:
            evidence.expected[:, targets[main]] += (trust * explained)[:, main]
        if evidence.widening is not None:
            widening = trust * widths + (1 - trust) * evidence.widening[:, targets] / shrink
            evidence.widening[:, targets[main]] = widening[:, main]

    def keeping(self, kept: Array, width: int) -> Self:
        """These members alone, their residuals in the first columns after ``width`` others."""
        inputs, targets = self.inputs[kept], width + np.arange(len(kept))[:, None]
        inputs = replace(inputs, columns=np.where(inputs.columns < width, inputs.columns, targets))
        members = Members(*(part[kept] for part in self.members))
        other = type(self)(self.kind, self.signals, members, inputs, self.start[kept])
        other.load({"network": {key: part[kept] for key, part in self.network.to_numpy().items()}})
        other.ratios, other.optimism = self.ratios[kept], self.optimism[kept]
        return other

    def state_dict(self) -> StateDict:
        parts = {"inputs": self.inputs.state_dict(), "start": self.start.state_dict()}
        return {**parts, "network": self.network.to_numpy(), **self.members._asdict()}

    def load(self, stored: StateDict) -> None:
        self.network.double().from_numpy(stored["network"])

    @classmethod
    def restore(cls, kind: str, signals: Signals, stored: StateDict) -> Self:
        """Format 1 has no noise model, so nothing in it is evened."""
        stored = {"evened": np.zeros(len(stored["views"]), dtype=bool), **stored}
        members = Members(*(stored[key] for key in Members._fields))
        self = cls(
            kind, signals, members, Inputs(**stored["inputs"]), LinearStart(**stored["start"])
        )
        self.load(stored)
        return self
