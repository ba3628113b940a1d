"""The Mahalanobis distance of a row from the training mean."""

import numpy as np

from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.models.base import Job, WindowModel
from cgad.models.baselines.joint import VARIANCE_FLOOR, joint_evidence, principal_axes


class MahalanobisModel(WindowModel):
    def fit(self, job: Job) -> None:
        self.mean, variances, axes = principal_axes(job.data.values[~job.held_out])
        self.whitening = axes / np.sqrt(np.maximum(variances, VARIANCE_FLOOR))

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        rows = windows[:, -1]
        distance = np.linalg.norm((rows - self.mean) @ self.whitening, axis=1)
        return joint_evidence(rows, seen[:, -1], distance)

    def state_dict(self) -> StateDict:
        return {"mean": self.mean, "whitening": self.whitening}

    def load(self, state: StateDict) -> None:
        self.mean, self.whitening = state["mean"], state["whitening"]
