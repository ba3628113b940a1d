"""Signals without parents, watched together by one of the library's other models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cgad.config import Config
from cgad.config.mechanisms import MechanismsConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, Signals, StateDict
from cgad.graph import Graph
from cgad.models.base import Job, Model
from cgad.models.density.inputs import noise_floor
from cgad.models.density.tail import Tail
from cgad.models.registry import create_model


class Roots(Model):
    """Another model's score for the roots, as -log tail probabilities with a column for each.

    A joint model has one score for all of them. It goes to the root that deviates most, and
    to the others in proportion to their squared deviations.
    """

    signed = False

    def __init__(
        self, config: MechanismsConfig, signals: Signals, graph: Graph, targets: Sequence[int]
    ) -> None:
        super().__init__(config, signals, graph)
        self.targets = np.array(targets)
        own = Signals(
            tuple(signals.names[at] for at in targets),
            tuple(signals.kinds[at] for at in targets),
            *(part[self.targets] for part in (signals.centre, signals.scale, signals.resolution)),
        )
        section = {
            "cnn": {"kind": "forecaster", "window": config.root_window, "gcn": False},
            "lstm_vae": {"kind": "lstm_vae", "window": config.root_window},
        }.get(config.roots, {"kind": config.roots})
        settings = Config.model_validate({"model": section}).model
        self.model = create_model(settings, own, Graph(own.names))

    @property
    def history(self) -> int:
        return self.model.history

    def fit(self, job: Job) -> None:
        values, observed = job.data.values[:, self.targets], job.data.observed[:, self.targets]
        own = replace(job.data, values=values, observed=observed, signals=self.model.signals)
        job = replace(job, data=own)
        self.model.fit(job)
        evidence = self.model.held_out(job).evidence
        if evidence.row is None:
            squares = np.ma.masked_invalid(np.square(evidence.values[:, 0]))
            floor = noise_floor(self.model.signals)
            self.unit = np.maximum(2 * squares.mean(axis=0).filled(1.0), 2 * floor**2)
        else:
            spread = np.ma.masked_invalid(evidence.row[:, None]).std(axis=0).filled(1.0)
            self.unit = np.maximum(spread, 1e-6)
        self.tail = Tail.fit(self._scores(evidence))

    def _scores(self, evidence: Evidence) -> Array:
        """Scores with a spread of about one nat, as ``Tail`` expects."""
        if evidence.row is None:
            return np.square(evidence.values[:, 0]) / self.unit
        return evidence.row[:, None] / self.unit

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        values, observed = values[:, self.targets], observed[:, self.targets]
        evidence = self.model.step(values, observed, state)
        surprise = self.tail(self._scores(evidence))
        if evidence.row is not None:
            squares = np.square(evidence.values[:, 0]) + 1e-6
            surprise = surprise * squares / np.fmax.reduce(squares, axis=1, keepdims=True)
        return Evidence(np.where(observed, surprise, np.nan)[:, None], evidence.expected)

    def state_dict(self) -> StateDict:
        return {"model": self.model.state_dict(), "unit": self.unit, "tail": self.tail.state_dict()}

    def load(self, stored: StateDict) -> None:
        self.model.load(stored["model"])
        self.unit, self.tail = stored["unit"], Tail(**stored["tail"])
