"""Process monitoring by principal components: Hotelling's T² and the squared residual Q."""

import numpy as np

from cgad.config.classical import PcaConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.errors import DataError
from cgad.models.base import Job, WindowModel
from cgad.models.baselines.joint import VARIANCE_FLOOR, joint_evidence, principal_axes


class PcaModel(WindowModel):
    """PCA, or dynamic PCA when each row is set beside the ``lags`` rows before it."""

    config: PcaConfig

    @property
    def history(self) -> int:
        return self.config.lags

    def fit(self, job: Job) -> None:
        rows = np.flatnonzero(~job.held_out & (job.data.age() >= self.history))
        if len(rows) < 2:
            raise DataError(
                f"Too few training rows have {self.history} earlier rows in their run. "
                "Give longer runs, or lower model.lags."
            )
        points = job.data.values[rows[:, None] + np.arange(-self.history, 1)].reshape(len(rows), -1)
        self.mean, variances, axes = principal_axes(points)
        explained = np.cumsum(variances)
        kept = int(np.searchsorted(explained, self.config.variance * explained[-1])) + 1
        if self.config.statistic == "q":
            kept = min(kept, len(variances) - 1)  # Q needs a direction left over
        self.axes = axes[:, :kept].copy()
        self.variances = np.maximum(variances[:kept], VARIANCE_FLOOR)
        if self.config.statistic == "both":
            limits = np.quantile(self._statistics(points), 0.99, axis=0)
            self.weights = 1 / np.maximum(limits, VARIANCE_FLOOR)
        else:
            self.weights = np.array([1.0, 0.0] if self.config.statistic == "t2" else [0.0, 1.0])

    def _statistics(self, points: Array) -> Array:
        """[points, 2]: T² and Q."""
        centred = points - self.mean
        scores = centred @ self.axes
        residual = centred - scores @ self.axes.T
        return np.column_stack([(scores**2 / self.variances).sum(1), (residual**2).sum(1)])

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        row = self._statistics(windows.reshape(len(windows), -1)) @ self.weights
        row[age < self.history] = np.nan
        return joint_evidence(windows[:, -1], seen[:, -1], row)

    def state_dict(self) -> StateDict:
        return {name: getattr(self, name) for name in ("mean", "axes", "variances", "weights")}

    def load(self, state: StateDict) -> None:
        self.mean, self.axes = state["mean"], state["axes"]
        self.variances, self.weights = state["variances"], state["weights"]
