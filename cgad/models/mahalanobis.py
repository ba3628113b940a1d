"""The Mahalanobis distance of a row from the training mean."""

import numpy as np

from cgad.evidence import Evidence
from cgad.models.base import Job, WindowModel
from cgad.models.joint import VARIANCE_FLOOR, joint_evidence, principal_axes
from cgad.series import Array, Tree


class MahalanobisModel(WindowModel):
    def fit(self, job: Job) -> None:
        self.mean, variances, axes = principal_axes(job.data.values[~job.held_out])
        self.whitening = axes / np.sqrt(np.maximum(variances, VARIANCE_FLOOR))

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        rows = windows[:, -1]
        distance = np.linalg.norm((rows - self.mean) @ self.whitening, axis=1)
        return joint_evidence(rows, seen[:, -1], distance)

    def dump(self) -> Tree:
        return {"mean": self.mean, "whitening": self.whitening}

    def load(self, tree: Tree) -> None:
        self.mean, self.whitening = tree["mean"], tree["whitening"]
