"""Each signal's distance from its training mean, in deviations: the plain control chart."""

import numpy as np

from cgad.config.classical import ZscoreConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.models.base import Job, WindowModel
from cgad.models.baselines.joint import VARIANCE_FLOOR, joint_evidence


class ZscoreModel(WindowModel):
    config: ZscoreConfig

    def fit(self, job: Job) -> None:
        values = job.data.values[~job.held_out]
        self.mean = values.mean(axis=0)
        level = np.abs(self.mean + self.signals.centre / self.signals.scale)
        floor = np.maximum(self.config.floor * level, np.sqrt(VARIANCE_FLOOR))
        self.deviation = np.maximum(values.std(axis=0), floor)

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        rows = windows[:, -1]
        z = np.abs(rows - self.mean) / self.deviation
        score = z.max(axis=1) if self.config.statistic == "max" else (z**2).mean(axis=1)
        return joint_evidence(rows, seen[:, -1], score)

    def state_dict(self) -> StateDict:
        return {"mean": self.mean, "deviation": self.deviation}

    def load(self, state: StateDict) -> None:
        self.mean, self.deviation = state["mean"], state["deviation"]
