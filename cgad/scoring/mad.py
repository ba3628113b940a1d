"""The plain scorer: median and MAD per signal, then one pooling."""

import numpy as np

from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import MAD_TO_SIGMA, Array, StateDict
from cgad.scoring.base import Scorer

FLOOR = 0.02
"""The smallest spread, in prepared units."""


class MadScorer(Scorer):
    median: Array
    spread: Array

    def fit(self, held: HeldOut) -> None:
        width = len(self.signals)
        self.median, self.spread = np.zeros(width), np.ones(width)
        if not self.config.normalise:
            return
        for signal in range(width):
            values = held.evidence.values[held.data.observed[:, signal], 0, signal]
            values = values[np.isfinite(values)]
            if len(values):
                self.median[signal] = np.median(values)
                deviation = np.abs(values - self.median[signal])
                # A mostly flat signal has no MAD to speak of, so its tail sets the floor.
                tail = np.quantile(deviation, 0.995) / 5
                self.spread[signal] = max(MAD_TO_SIGMA * np.median(deviation), tail, FLOOR)

    def step(
        self, values: Array, observed: Array, evidence: Evidence, state: StateDict
    ) -> tuple[Array, Array]:
        z = (evidence.values[:, 0] - self.median) / self.spread
        waiting = np.isnan(z).all(axis=1)
        z = np.where(observed & ~np.isnan(z), np.abs(z) if self.signed else z, 0.0)
        z[waiting] = np.nan
        score = getattr(np, self.config.pool)(z, axis=1) if evidence.row is None else evidence.row
        return z, self._smooth(np.array(score, dtype=float), state)

    def _smooth(self, score: Array, state: StateDict) -> Array:
        known = ~np.isnan(score)
        if self.config.smooth > 1 and known.any():
            from scipy.signal import lfilter

            rate = 2 / (self.config.smooth + 1)
            memory = state.get("memory", (1 - rate) * score[known][:1])
            score[known], state["memory"] = lfilter([rate], [1, rate - 1], score[known], zi=memory)
        return score

    def state_dict(self) -> StateDict:
        return {"median": self.median, "spread": self.spread}

    def load(self, tree: StateDict) -> None:
        self.median, self.spread = tree["median"], tree["spread"]
