"""The plain scorer: median and MAD per signal, then one pooling."""

import numpy as np

from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, StateDict
from cgad.scoring.base import Scorer, Scores
from cgad.stats.scale import LEAST_SCALE, column_scales

TAIL_WEIGHT = 0.56
"""The MAD stands unless the 99.5% quantile is over five of its deviations out (2.81 / 5)."""


class MadScorer(Scorer):
    median: Array
    spread: Array

    def fit(self, held: HeldOut) -> None:
        self.median, self.spread = np.zeros(len(self.signals)), np.ones(len(self.signals))
        if self.config.normalise:
            values, observed = held.evidence.values[:, 0], held.data.observed
            self.median, scale = column_scales(values, observed, tail=0.005, weight=TAIL_WEIGHT)
            self.spread = np.maximum(scale, LEAST_SCALE)

    def step(self, values: Array, observed: Array, evidence: Evidence, state: StateDict) -> Scores:
        z = (evidence.values[:, 0] - self.median) / self.spread
        waiting = np.isnan(z).all(axis=1)
        z = np.where(observed & ~np.isnan(z), np.abs(z) if self.signed else z, 0.0)
        z[waiting] = np.nan
        score = getattr(np, self.config.pool)(z, axis=1) if evidence.row is None else evidence.row
        return Scores(z, self._smooth(np.array(score, dtype=float), state))

    def _smooth(self, score: Array, state: StateDict) -> Array:
        known = ~np.isnan(score)
        if self.config.smooth > 1 and known.any():
            from cgad.stats.ewma import ewma  # Imports numba.

            # The state holds (1 - a) m, as released stream states do.
            decay = 1 - 2 / (self.config.smooth + 1)
            last = state["memory"] / decay if state else score[known][:1]
            score[known] = ewma(score[known, None], self.config.smooth, last)[:, 0]
            state["memory"] = decay * last
        return score

    def state_dict(self) -> StateDict:
        return {"median": self.median, "spread": self.spread}

    def load(self, stored: StateDict) -> None:
        self.median, self.spread = stored["median"], stored["spread"]
