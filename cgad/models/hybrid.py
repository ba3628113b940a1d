"""Linear mechanisms, each corrected by a CVAE where that clearly wins on held-out rows."""

from dataclasses import replace

import numpy as np

from cgad.config.mechanisms import HybridConfig
from cgad.core import notes
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Rows, Signals, StateDict
from cgad.graph import Graph, parents_of
from cgad.models.base import Job, Model
from cgad.models.density.correction import Correction
from cgad.models.density.inputs import Inputs, noise_floor
from cgad.models.density.start import LinearStart
from cgad.models.linear import LinearModel
from cgad.stats.regression import Variable
from cgad.stats.sampling import thin
from cgad.stats.views import MECHANISM, PARENTS

_MOST_INPUTS = 16
_LEAST_GAIN = 0.25
"""The share of a signal's held-out squared error that its network must remove to be kept."""
_BLOCK = 500
"""Long recordings are thinned in blocks of this many rows."""


class HybridModel(Model):
    """The linear model's evidence, less what a network can tell from the parents.

    Each network starts at zero, which is the linear solution. If none is kept, this is the linear
    model exactly, and scoring does not import torch.
    """

    config: HybridConfig

    def __init__(self, config: HybridConfig, signals: Signals, graph: Graph) -> None:
        super().__init__(config, signals, graph)
        self._linear = LinearModel(config, signals, graph)
        self.correction: Correction | None = None
        self.views = self.targets = np.zeros(0, dtype=int)
        """The residual that each member of the correction belongs to."""
        self._optimism = np.ones(0)

    @property
    def history(self) -> int:
        return max(self.linear.history, self.correction.history if self.correction else 0)

    @property
    def linear(self) -> LinearModel:
        return self._linear

    def fit(self, job: Job) -> None:
        self.linear.fit(job)
        self.graph = self.linear.graph
        if len(job.data) < self.config.min_rows:
            notes.inform(
                f"The mechanisms stay linear: a network needs {self.config.min_rows:,} rows to "
                f"prove a gain (model.min_rows), and there are {len(job.data):,}."
            )
        elif candidates := self._candidates():
            self._learn_correction(self._network_job(job), candidates)

    def _network_job(self, job: Job) -> Job:
        """A bounded number of rows, without outliers and blurred by the reading noise.

        The linear weights rest on no digit below that noise. A network would, win by it, and
        then raise a lasting alarm on an export that is rounded differently.
        """
        inliers = replace(job.data, observed=job.data.observed & ~job.data.outliers())
        job = _thinned(replace(job, data=inliers), self.config.max_rows)
        noise = self.signals.reading_noise(self.config.tolerance)
        noise *= self.signals.of_kind("continuous")
        blurred = np.random.default_rng(job.config.seed).normal(job.data.values, noise)
        return replace(job, data=replace(job.data, values=blurred))

    def _candidates(self) -> dict[tuple[int, int], list[Variable]]:
        """The inputs of every view and signal that a network could improve.

        They include the parents that the linear model dropped: a square has no linear effect.
        """
        continuous, varying = self.signals.of_kind("continuous"), self.signals.varying
        parents, candidates = parents_of(self.graph), {}
        for view in (MECHANISM, PARENTS):
            for target, inputs in enumerate(self.linear.inputs(view)):
                used = [each for each in inputs if each[0] < len(varying)]
                linked = {
                    cell for cell in parents[target] if cell[0] != target and varying[cell[0]]
                }
                cells = [*used, *sorted(linked - {*used})][: max(len(used), _MOST_INPUTS)]
                if cells and continuous[target]:
                    candidates[view, target] = cells
        return candidates

    def _learn_correction(
        self, job: Job, candidates: dict[tuple[int, int], list[Variable]]
    ) -> None:
        self.views, self.targets = np.array(list(candidates)).T
        data = job.data
        values, observed = self._widened(data.values, data.observed, self.linear.over_runs(data))
        data = replace(data, values=values, observed=observed)
        inputs = Inputs.of(range(len(self.signals), values.shape[1]), list(candidates.values()))
        floor = noise_floor(self.signals)[self.targets]
        start = LinearStart.fit(inputs, data, ~job.held_out, floor, regress=False)
        correction = Correction(self.signals, inputs, start, job.config.seed)
        correction.fit(replace(job, data=data))

        ratios, sure = correction.error_ratios(data, job.held_out)
        kept = np.flatnonzero(sure & (ratios <= 1 - _LEAST_GAIN))
        self.views, self.targets = self.views[kept], self.targets[kept]
        if len(kept) == 0:
            notes.inform("The mechanisms stay linear: no network won on the held-out rows.")
            return
        self.correction = correction.keeping(kept, np.sqrt(ratios[kept]))
        fitted, _ = correction.error_ratios(data, ~job.held_out)
        self._optimism = np.sqrt(np.maximum(ratios / fitted, 1.0))[kept]
        names = notes.listing(self.signals.names[at] for at in np.unique(self.targets))
        notes.inform(f"A network beat the linear mechanism on held-out rows for {names}.")

    def _widened(self, values: Array, observed: Array, evidence: Evidence) -> tuple[Array, Array]:
        """The rows with the members' linear residuals as further columns."""
        residuals = evidence.values[:, self.views, self.targets]
        known = np.isfinite(residuals) & observed[:, self.targets]
        return np.hstack([values, np.nan_to_num(residuals)]), np.hstack([observed, known])

    def advice(self) -> list[str]:
        return self.linear.advice()

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        return self.apply(Rows(values, observed), state)

    def apply(self, rows: Rows, state: StateDict) -> Evidence:
        evidence = self.linear.apply(rows, state.setdefault("linear", {}))
        if self.correction is None:
            return evidence
        widened = self._widened(rows.values, rows.observed, evidence)
        found = self.correction.step(*widened, state.setdefault("correction", {})).values
        where = (slice(None), self.views, self.targets)
        evidence.values[where] = np.where(np.isnan(evidence.values[where]), np.nan, found[:, 0])
        if evidence.expected is not None:
            main = self.views == PARENTS
            evidence.expected[:, self.targets[main]] += found[:, 1, main]
        return evidence

    def held_out(self, job: Job) -> HeldOut:
        """The linear model's own, with the corrected residuals put in.

        On the rows that a network trained on, they are widened by how much better it did there
        than on held-out rows.
        """
        held = self.linear.held_out(job)
        if self.correction is None:
            return held
        members = (self.views, self.targets)
        for state, rows in held.data.blocks():
            found = self.apply(held.data.rows(rows), state).values
            factor = np.where(job.held_out[rows, None], 1.0, self._optimism)
            held.evidence.values[rows, *members] = factor * found[:, *members]
        return held

    def state_dict(self) -> StateDict:
        stored = {"linear": self.linear.state_dict()}
        if self.correction is not None:
            members = {"views": self.views, "targets": self.targets}
            stored["correction"] = {**self.correction.state_dict(), **members}
        return stored

    def load(self, stored: StateDict) -> None:
        self.linear.load(stored["linear"])
        if network := stored.get("correction"):
            self.correction = Correction.restore(self.signals, network)
            self.views, self.targets = network["views"], network["targets"]


def _thinned(job: Job, most: int) -> Job:
    """The job on at most about ``most`` rows, with the same share of them held out."""
    if len(job.data) <= most:
        return job
    keep = np.zeros(len(job.data), dtype=bool)
    for part in (job.held_out, ~job.held_out):
        rows = np.flatnonzero(part)
        block = np.arange(len(rows)) // _BLOCK
        count = max(1, round(most * part.mean() / _BLOCK))
        keep[rows[np.isin(block, thin(np.unique(block), count))]] = True
    return replace(job, data=job.data.select(keep), held_out=job.held_out[keep])
