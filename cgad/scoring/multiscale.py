"""The default's scorer: several checks per signal, each weighed by how steady it proved."""

from statistics import NormalDist

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.notes import listing
from cgad.core.series import Array, Signals, StateDict
from cgad.errors import ConfigError
from cgad.scoring import charts
from cgad.scoring.base import Scorer
from cgad.scoring.baseline import BETWEEN_BLOCKS, Baseline, learn_baseline
from cgad.scoring.checks import Checks, standardise
from cgad.stats.moments import BlockMoments
from cgad.stats.run_length import run_lengths

RECORD = 1.5
"""A residual this many times the largest held-out one counts in full on its own row."""
CROWD = 16
"""The fewest signals reckoned with for the highest threshold; a few may all have heavy tails."""
POOR = 0.9
"""The scale of a residual, in deviations of its signal, from which next to nothing is explained."""

_STORED = ("median", "scale", "centre", "spread", "slack", "drift", "still", "record")


class MultiscaleScorer(Scorer):
    """A signal's score is about the z-score of its checks; the row's is the 4-norm of these."""

    tail = 0.01
    """Narrow, since one excursion of a slow check fills many rows."""
    config: MultiscaleConfig
    baseline: Baseline
    _patience: int
    _advice: list[str]

    def __init__(self, config: MultiscaleConfig, signals: Signals, signed: bool) -> None:
        super().__init__(config, signals, signed)
        if not signed:
            raise ConfigError(
                "The scorer 'multiscale' needs a model that predicts each signal, such as "
                "model.kind linear or hybrid. Set scoring.kind to mad."
            )
        self._checks = Checks.of(config)

    def fit(self, held: HeldOut) -> None:
        self.baseline = learn_baseline(held, self._checks, self.config)
        # A drifting signal cannot be held to its old level for longer than it was watched.
        self._patience = min(self.config.patience, len(held.data))
        self._advice = self._describe(held)

    def step(
        self, values: Array, observed: Array, evidence: Evidence, state: StateDict
    ) -> tuple[Array, Array]:
        baseline, checks = self.baseline, self._checks
        if not state:
            state["means"] = np.zeros((2, *baseline.centre.shape))
            state["repeats"], state["evidence"] = np.zeros((2, 2, len(self.signals)))
        z = standardise(evidence.values, observed, baseline.median, baseline.scale)
        means = charts.running_means(
            z, *checks, baseline.centre, baseline.reset_margin, state["means"]
        )
        weight = charts.weigh(means, checks.sized, baseline.spread)
        if "stuck" in self.config.checks:
            counts = run_lengths(values, observed, state["repeats"])
            charts.add_stuck(weight, counts, baseline.still)
        urgent = np.abs(z[:, 0]) > RECORD * baseline.record
        rate = 1 / self._patience if self._patience else 0.0
        charts.smooth_evidence(weight, urgent, baseline.drift, rate, state["evidence"])
        score = charts.KNEE * np.sqrt(np.sqrt(weight.sum(axis=1)))
        score[np.isnan(evidence.values[:, 0]).all(axis=1)] = np.nan
        return charts.KNEE * np.sqrt(np.sqrt(weight)), score

    def threshold_range(self, risk: float) -> tuple[float, float]:
        """From one signal being as far out as a Gaussian is with this risk, to all being so.

        The margins for unsteadiness lower the held-out scores, and a threshold that followed them
        further down would take the margins back. Training rows above the range were incidents.
        """
        one = max(-NormalDist().inv_cdf(risk), 0.0)
        return one, one * max(self.signals.varying.sum(), CROWD) ** 0.25

    def residual_scales(self) -> Array:
        return np.array([self.baseline.median, self.baseline.scale])

    def advice(self) -> list[str]:
        return self._advice

    def _describe(self, held: HeldOut) -> list[str]:
        levels = BlockMoments(len(held.data))
        for _, rows in held.data.blocks():
            levels.add(rows, np.where(held.data.observed[rows], held.data.values[rows], np.nan))
        fading = self.signals.varying & (self.baseline.drift >= 1) & bool(self._patience)
        poor = self.signals.of_kind("continuous") & (self.baseline.scale[0] > POOR)
        remarks = {
            "Drifting, so a slow change in them shows late": levels.between_blocks
            > BETWEEN_BLOCKS[1],
            "Unsteady, so the alarm of a lasting change in them fades within about "
            f"{self._patience:,} rows (scoring.patience)": fading,
            "Poorly explained by their parents and their past, so only a change beyond their "
            "usual range will show": poor,
        }
        names = np.array(self.signals.names)
        return [
            f"{text}: {listing(names[which])}." for text, which in remarks.items() if which.any()
        ]

    def state_dict(self) -> StateDict:
        return {
            "norms": dict(zip(_STORED, self.baseline, strict=True)),
            "patience": self._patience,
            "advice": self._advice,
        }

    def load(self, stored: StateDict) -> None:
        self.baseline = Baseline(*(stored["norms"][key] for key in _STORED))
        self._patience, self._advice = stored["patience"], stored["advice"]
        # The compiled loops trust these, so a damaged folder must not get that far.
        rows = [self.baseline.median.shape[:1]] * 2 + [self._checks.spans.shape] * 3 + [()] * 3
        if [part.shape for part in self.baseline] != [(*row, len(self.signals)) for row in rows]:
            raise ValueError("its calibration does not match its signals")
