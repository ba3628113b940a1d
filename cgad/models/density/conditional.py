"""Groups of signals whose mechanisms are of one kind."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from cgad.config.mechanisms import MechanismsConfig
from cgad.core import notes, progress
from cgad.core.evidence import Evidence
from cgad.core.series import Array, Signals, StateDict
from cgad.errors import DataError
from cgad.graph import Graph
from cgad.models.base import Job, WindowModel
from cgad.models.density.inputs import Inputs, noise_floor
from cgad.models.density.kernels import ConditionalKde, reference_bandwidth
from cgad.models.density.start import LinearStart

if TYPE_CHECKING:
    from cgad.models.density.ensemble import Ensemble

_LEAST_ROWS = 10


class Conditional(WindowModel):
    """Densities of some signals given their inputs. The evidence has a column for each of them."""

    signed = False
    block = 1024
    config: MechanismsConfig

    def __init__(
        self, config: MechanismsConfig, signals: Signals, graph: Graph, inputs: Inputs
    ) -> None:
        super().__init__(config, signals, graph)
        self.inputs = inputs
        self.targets = inputs.targets
        self.floor = noise_floor(signals)
        self.rebuilds = config.score == "reconstruction"
        self.error = np.ones(len(inputs))
        """The typical reconstruction error."""

    @property
    def history(self) -> int:
        return self.inputs.history

    @abstractmethod
    def learn(self, job: Job) -> None:
        """Fit the densities."""

    @abstractmethod
    def score(self, cells: Array) -> tuple[Array, Array]:
        """-log density and expected value, each [members, rows], for ``Inputs.cells``."""

    def fit(self, job: Job) -> None:
        self.inputs = self.inputs.allowing_for_gaps(job.data)
        self._check_rows(job)
        self.learn(job)
        if self.rebuilds:
            halves = np.ma.masked_invalid(self.held_out(job).evidence.values[:, 0])
            error = np.sqrt(2 * halves.mean(axis=0).filled(0.5))
            self.error = np.maximum(error, self.floor[self.targets])

    def _check_rows(self, job: Job) -> None:
        if (job.data.age()[~job.held_out] >= self.history).sum() < _LEAST_ROWS:
            raise DataError(
                f"Too few rows: the mechanisms look {self.history} rows back, and hardly any "
                "training row has that many before it. Give longer recordings, or lower "
                "model.window, model.root_window or discovery.max_lag."
            )
        samples = self.inputs.samples(job.data, ~job.held_out, _LEAST_ROWS)
        scarce = [
            self.signals.names[target]
            for target, sample in zip(self.targets, samples, strict=True)
            if len(sample) < _LEAST_ROWS and self.signals.varying[target]
        ]
        if scarce:
            notes.note(
                "These signals have almost no values before the held-out rows, so their "
                f"mechanisms could not be learnt: {notes.listing(scarce)}."
            )

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        cells = self.inputs.cells(windows)
        surprise, expected = self.score(cells)
        if self.rebuilds:
            surprise = 0.5 * np.square((cells[:, -1] - expected) / self.error[:, None])
        scorable = self.inputs.scorable(seen, age)
        surprise, expected = np.where(scorable, [surprise, expected], np.nan)
        return Evidence(surprise.T[:, None], expected.T)

    def state_dict(self) -> StateDict:
        return {"inputs": self.inputs.state_dict(), "error": self.error}

    def load(self, stored: StateDict) -> None:
        self.inputs, self.error = Inputs(**stored["inputs"]), stored["error"]


class Gaussian(Conditional):
    """Least squares with Gaussian noise."""

    def learn(self, job: Job) -> None:
        self.start = self.fit_start(job)

    def fit_start(self, job: Job) -> LinearStart:
        return LinearStart.fit(self.inputs, job.data, ~job.held_out, self.floor[self.targets])

    def score(self, cells: Array) -> tuple[Array, Array]:
        parents, residual = self.start.apply(cells)
        surprise, centre = self.score_residual(parents, residual)
        scale = self.start.scale
        return surprise + np.log(scale), cells[:, -1] - scale * (residual - centre)

    def score_residual(self, parents: Array, residual: Array) -> tuple[Array, Array]:
        """-log density and expected value of the standard residual."""
        return 0.5 * (np.square(residual) + np.log(2 * np.pi)), np.zeros_like(residual)

    def state_dict(self) -> StateDict:
        return {**super().state_dict(), "start": self.start.state_dict()}

    def load(self, stored: StateDict) -> None:
        super().load(stored)
        self.start = LinearStart(**stored["start"])


class Neural(Gaussian):
    """Least squares, and a network for the density of what it leaves."""

    def _create(self, seed: int = 0) -> "Ensemble":
        from cgad.models.density.networks import create_network

        return create_network(self.inputs, self.start, self.config, seed)

    def learn(self, job: Job) -> None:
        super().learn(job)
        self.network = self._create(job.config.seed)
        job.train(self.network, job.data, job.held_out, self.config.mechanism)
        self.network.double().eval()

    def score_residual(self, parents: Array, residual: Array) -> tuple[Array, Array]:
        return self.network.score(parents, residual, self.rebuilds)

    def state_dict(self) -> StateDict:
        return {**super().state_dict(), "network": self.network.to_numpy()}

    def load(self, stored: StateDict) -> None:
        super().load(stored)
        self.network = self._create().double()
        self.network.from_numpy(stored["network"])


class Kernel(Conditional):
    """Conditional kernel densities, each over a bounded sample of the training rows."""

    def learn(self, job: Job) -> None:
        samples = self.inputs.samples(job.data, ~job.held_out, self.config.samples)
        checks = self.inputs.samples(job.data, job.held_out, 300)
        self.densities = []
        with progress.task("Fitting kernel densities", len(samples)) as advance:
            for member, (sample, check) in enumerate(zip(samples, checks, strict=True)):
                floor = self.floor[self.inputs.columns[member, self.inputs.slots(member)]]
                self.densities.append(self._density(sample, check, floor))
                advance(1)

    def _density(self, sample: Array, check: Array, floor: Array) -> ConditionalKde:
        if len(sample) < 2:  # Nothing to learn from: a standard normal.
            return ConditionalKde(np.zeros((1, len(floor))), np.ones(len(floor)))
        reference = reference_bandwidth(sample)

        def density(factor: float) -> ConditionalKde:
            return ConditionalKde(sample, np.maximum(factor * reference, floor))

        if self.config.bandwidth == "reference" or len(check) == 0:
            return density(1.0)
        # The rule suits one Gaussian lump; operating modes and tight relations need far less.
        factors = 2.0 ** np.arange(1, -9, -1)
        losses = np.round([density(factor)(check)[0].mean() for factor in factors], 6)
        return density(factors[losses.argmin()])

    def score(self, cells: Array) -> tuple[Array, Array]:
        surprise, expected = np.empty((2, len(cells), cells.shape[-1]))
        for member, density in enumerate(self.densities):
            surprise[member], expected[member] = density(cells[member, self.inputs.slots(member)].T)
        return surprise, expected

    def state_dict(self) -> StateDict:
        densities = [{"sample": kde.sample, "bandwidth": kde.bandwidth} for kde in self.densities]
        return {**super().state_dict(), "densities": densities}

    def load(self, stored: StateDict) -> None:
        super().load(stored)
        self.densities = [ConditionalKde(**density) for density in stored["densities"]]
