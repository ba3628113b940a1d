"""CVAEs that correct another model's residuals, kept only where they win on held-out rows."""

from dataclasses import replace
from typing import Self

import numpy as np

from cgad.config.mechanisms import MechanismsConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.graph import Graph
from cgad.models.base import Job, WindowModel
from cgad.models.density.inputs import Inputs
from cgad.models.density.start import LinearStart

_NETWORK = MechanismsConfig.model_validate({"hidden": (16, 16), "latent": 1, "components": 8})
"""Spelt out, since stored models depend on it."""
_REACH = 0.5
"""Trust in a network fades over this many deviations outside its training range."""
_BLOCKS = 12
_LEAST_BLOCK = 20
_LEAST_T = 4.0
"""Student's t over the blocks, which chance passes once in a thousand signals."""


class Correction(WindowModel):
    """Scores rows that hold the signals and then one residual for each member.

    The evidence has two views, with a column for each member: the corrected residual and the
    part that was explained. Where a network cannot be trusted (a gap, the start of a run, parents
    outside the training range), the residual is the uncorrected one, shrunk to the spread of the
    corrected. It is then as many deviations out as it would have been with no network.
    """

    block = 1024

    def __init__(self, signals: Signals, inputs: Inputs, start: LinearStart, seed: int = 0) -> None:
        from cgad.models.density.networks import create_network

        super().__init__(_NETWORK, signals, Graph(signals.names))
        self.inputs, self.start = inputs, start
        self.network = create_network(inputs, start, _NETWORK, seed)
        self.shrink = np.ones(len(inputs))
        """The corrected residual's deviation on held-out rows, over the uncorrected one's."""

    @property
    def history(self) -> int:
        return self.inputs.history

    def fit(self, job: Job) -> None:
        job.train(self.network, job.data, job.held_out, "cvae")
        self.network.double().eval()

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        parents, standard = self.start.apply(self.inputs.cells(windows))
        explained = self.start.scale * self.network.score(parents, standard)[1]
        trust = np.exp(-np.square(self.start.outside(parents) / _REACH))
        trust *= self.inputs.scorable(seen, age)
        residual = windows[:, -1, self.inputs.targets].T
        corrected = trust * (residual - explained) + (1 - trust) * self.shrink[:, None] * residual
        return Evidence(np.stack([corrected.T, (trust * explained).T], axis=1))

    def error_ratios(self, data: Runs, mask: Array) -> tuple[Array, Array]:
        """Each member's corrected over its uncorrected squared error on the masked rows, and
        whether it is lower beyond chance. Blocks count, since neighbouring rows are dependent."""
        data = data.select(mask)
        explained = self.over_runs(data).values[:, 1]
        floors = np.square(self.start.floor * self.start.scale)[:, 0]
        ratios, sure = np.ones(len(floors)), np.zeros(len(floors), dtype=bool)
        for member, target in enumerate(self.inputs.targets):
            rows = np.flatnonzero(explained[:, member])
            if len(rows) < _BLOCKS * _LEAST_BLOCK:
                continue
            before = data.values[rows, target]
            errors = np.square([before - explained[rows, member], before]) + floors[member]
            ratios[member] = errors[0].sum() / errors[1].sum()
            blocks = np.array([part.sum(axis=1) for part in np.array_split(errors, _BLOCKS, 1)])
            gains = np.log(blocks[:, 1] / blocks[:, 0])
            sure[member] = gains.mean() > _LEAST_T * gains.std(ddof=1) / np.sqrt(_BLOCKS)
        return ratios, sure

    def keeping(self, members: Array, shrink: Array) -> Self:
        """These members alone, reading their residuals from the first columns after the signals."""
        inputs, width = self.inputs[members], len(self.signals)
        targets = width + np.arange(len(members))[:, None]
        inputs = replace(inputs, columns=np.where(inputs.columns < width, inputs.columns, targets))
        kept = type(self)(self.signals, inputs, self.start[members])
        weights = {name: array[members] for name, array in self.network.to_numpy().items()}
        kept.load({"network": weights, "shrink": shrink})
        return kept

    def state_dict(self) -> StateDict:
        parts = {"inputs": self.inputs.state_dict(), "start": self.start.state_dict()}
        return {**parts, "network": self.network.to_numpy(), "shrink": self.shrink}

    def load(self, stored: StateDict) -> None:
        self.network.double().from_numpy(stored["network"])
        self.shrink = stored["shrink"]

    @classmethod
    def restore(cls, signals: Signals, stored: StateDict) -> Self:
        self = cls(signals, Inputs(**stored["inputs"]), LinearStart(**stored["start"]))
        self.load(stored)
        return self
