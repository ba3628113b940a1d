"""The baseline without a graph: one kernel density of whole rows."""

import numpy as np

from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.models.base import LARGEST, Job, Model
from cgad.models.baselines.joint import joint_evidence
from cgad.models.density.inputs import thin
from cgad.models.density.kernels import KernelSum


class KdeModel(Model):
    """-log of a Gaussian kernel density with Scott's bandwidth. A gap counts as its held value."""

    def fit(self, job: Job) -> None:
        rows = thin(np.flatnonzero(~job.held_out), self.config.samples)
        self.load({"sample": job.data.values[rows]})

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        log_sum, _ = self._kernels(np.clip(values, -LARGEST, LARGEST))
        return joint_evidence(values, observed, self._log_volume - log_sum)

    def state_dict(self) -> StateDict:
        return {"sample": self._sample}

    def load(self, state: StateDict) -> None:
        self._sample = state["sample"]
        rows, width = self._sample.shape
        bandwidth = np.full(width, rows ** (-1 / (self.signals.varying.sum() + 4)))
        self._kernels = KernelSum(self._sample, bandwidth)
        self._log_volume = np.log(rows) + np.log(np.sqrt(2 * np.pi) * bandwidth).sum()
