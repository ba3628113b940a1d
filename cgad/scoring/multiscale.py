"""The default's scorer: several control charts per signal, each weighed by how steady it proved."""

from copy import copy
from statistics import NormalDist

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.notes import listing
from cgad.core.series import Array, Signals, StateDict
from cgad.errors import ConfigError
from cgad.scoring import charts
from cgad.scoring.base import Scorer, Scores
from cgad.scoring.baseline import (
    BETWEEN_BLOCKS,
    Baseline,
    learn_baseline,
    standardise,
)
from cgad.scoring.checks import Checks
from cgad.stats.jit import check_memory
from cgad.stats.moments import BlockMoments
from cgad.stats.outliers import GAP
from cgad.stats.run_length import run_lengths
from cgad.stats.views import MECHANISM, VIEWS

TAIL = 0.01
"""A signal is weighed down until its score is no higher than a Gaussian's at this level."""
MOVED_ON = 10.0
"""An order of magnitude: a run that begins further out than this begins with a fault."""
POOR = 0.9
"""The scale of a residual, in deviations of its signal, from which next to nothing is explained."""

NO_MEANS, _NO_ROWS, _NOT_ROUNDED = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0), "f4")


def _rounded(evidence: Evidence) -> Array:
    return _NOT_ROUNDED if evidence.rounded is None else evidence.rounded


def _evidence_of(score: float) -> float:
    return (score / charts.KNEE) ** 4


class MultiscaleScorer(Scorer):
    """A signal's score is about the z-score of its charts; the row's is the 4-norm of these."""

    tail = 0.01
    """Narrow, since one excursion of a slow chart fills many rows."""

    config: MultiscaleConfig
    baseline: Baseline
    patience: int
    sentences: list[str]

    def __init__(self, config: MultiscaleConfig, signals: Signals, signed: bool) -> None:
        super().__init__(config, signals, signed)
        if not signed:
            raise ConfigError(
                "The scorer 'multiscale' needs a model that predicts each signal, such as "
                "model.kind linear or hybrid. Set scoring.kind to mad."
            )
        self.checks, self.divisor = Checks.of(config), charts.DIVISOR

    def fit(self, held: HeldOut) -> None:
        self.baseline = learn_baseline(held, self.checks, self.config)
        # A drifting signal cannot be held to its old level for longer than it was watched.
        self.patience = min(self.config.patience, len(held.data))
        self.sentences = self._describe(held)

    def held_out_scores(self, held: HeldOut) -> Array:
        """Without the margins, which a threshold that followed them down would take back.

        The same pass shows each signal's tail, and so sets ``Baseline.weight``: one that is often
        far out is weighed down, and does not raise the threshold for the others.
        """
        data, bare = held.data, copy(self)
        bare.baseline = self.baseline._replace(margin=np.ones_like(self.baseline.margin))
        evidence = np.empty(data.values.shape, dtype=np.float32)
        for state, rows in data.blocks():
            given = data.values[rows], data.observed[rows], held.evidence[rows]
            evidence[rows] = bare.adapted(*bare.weigh(*given, state)[:2], state)
        usual = np.array([np.quantile(column, 1 - TAIL) for column in evidence.T], dtype=float)
        weight = 1 / np.maximum(usual / _evidence_of(-NormalDist().inv_cdf(TAIL)), 1)
        # Weights only level the signals. If all have heavy tails, it is for the threshold to say.
        if self.signals.varying.any():
            weight = np.minimum(weight / weight[self.signals.varying].max(), 1)
        self.baseline = self.baseline._replace(weight=weight)
        return charts.KNEE * (evidence @ weight.astype(np.float32)).astype(float) ** 0.25

    def weigh(
        self, values: Array, observed: Array, evidence: Evidence, state: StateDict
    ) -> tuple[Array, Array, Array]:
        """The signals' evidence, the standardised residuals, and each row's largest z-score."""
        baseline = self.baseline
        if "means" not in state:
            state["means"] = np.zeros((2, *baseline.centre.shape))
            state["repeats"], state["evidence"] = np.zeros((2, 2, len(self.signals)))
        check_memory(state["means"], (2, *baseline.centre.shape))
        z = standardise(values, observed, evidence, baseline[:2], self.signals, state)
        weight, largest = self.run_charts(z, state["means"])
        np.log(weight, out=weight)  # numpy's logarithm is vectorised, and numba's is not.
        counts = _NO_ROWS
        if "stuck" in self.config.checks:
            counts = run_lengths(values, observed, state["repeats"])
        charts.weigh(weight, float(self.divisor), counts, _rounded(evidence), baseline.still)
        return weight, z, largest

    def run_charts(self, z: Array, memory: Array) -> tuple[Array, Array]:
        """A mean within two of its deviations shows no fault whose end could be tested."""
        release, usual = 2.0 if self.config.release else np.inf, self.baseline
        spreads = usual.spread, usual.margin, release
        return charts.run_charts(z, *self.checks, usual.centre, *spreads, memory, NO_MEANS)

    def adapted(self, weight: Array, z: Array, state: StateDict) -> Array:
        """The evidence, less what an unsteady signal has been saying for long."""
        rate = 1 / self.patience if self.patience else 0.0
        return charts.adapt(weight, self.baseline.drift, rate, state["evidence"][0])

    def step(self, values: Array, observed: Array, evidence: Evidence, state: StateDict) -> Scores:
        baseline, alarming = self.baseline, _evidence_of(self.threshold)
        whole, z, largest = self.weigh(values, observed, evidence, state)
        if "first" not in state:
            state["first"] = np.full(len(self.signals), np.nan)
        for key in ("absorbed", "offsets"):
            if key not in state:
                state[key] = np.zeros(len(self.signals))
        ranges = baseline.limits, baseline.drift, MOVED_ON
        far = charts.distances(values, observed, _rounded(evidence), *ranges, state["first"])
        # A residual that would be an outlier among the held-out ones is an alarm by itself.
        # So is a reading far out of range.
        charts.raise_outliers(whole, z, far, baseline.record, GAP, 1.1 * alarming, baseline.weight)
        adapted, score = self.adapted(whole, z, state), np.empty(len(z))
        widening = _NO_ROWS if evidence.widening is None else evidence.widening
        usual = baseline.weight, baseline.drift, baseline.scale
        memory = state["absorbed"], state["offsets"]
        charts.pool(whole, adapted, z, far, widening, *usual, alarming, *memory, score)
        return Scores(adapted, score, largest, whole)

    def threshold_range(self, risk: float, scores: Array) -> tuple[float, float]:
        """No lower than a Gaussian is with this risk, in either direction in any of three views.

        On well-behaved rows the estimate is lower, and would alarm on the least drift.
        From a single excursion it can be out of any fault's reach, as the score is logarithmic.
        So it is no higher than for a Gaussian whose three deviations are the highest ``scores``.
        """
        gaussian = -NormalDist().inv_cdf(risk / 6)
        return gaussian, gaussian * max(float(scores.max()) / 3, 1)

    def residual_scales(self) -> Array:
        return np.array([self.baseline.median, self.baseline.scale])

    def advice(self) -> list[str]:
        names = np.array(self.signals.names)[self.baseline.weight < 1 / 4]
        noisy = f"Often far out in training, so they need more to raise an alarm: {listing(names)}."
        return self.sentences + [noisy] * bool(len(names))

    def _describe(self, held: HeldOut) -> list[str]:
        levels = BlockMoments(len(held.data))
        for _, rows in held.data.blocks():
            levels.add(rows, np.where(held.data.observed[rows], held.data.values[rows], np.nan))
        fading = self.signals.varying & (self.baseline.drift > 0) & bool(self.patience)
        poor = self.signals.of_kind("continuous") & (self.baseline.scale[MECHANISM] > POOR)
        remarks = {
            "Drifting, so a slow change in them shows late": levels.between_blocks > BETWEEN_BLOCKS,
            "Unsteady, so the alarm of a lasting change in them fades within about "
            f"{self.patience:,} rows (scoring.patience), unless it is far out of range": fading,
            "Poorly explained by their parents and their past, so only a change beyond their "
            "usual range will show": poor,
        }
        names = np.array(self.signals.names)
        return [
            f"{text}: {listing(names[which])}." for text, which in remarks.items() if which.any()
        ]

    def state_dict(self) -> StateDict:
        parts = {"baseline": self.baseline._asdict(), "checks": self.checks._asdict()}
        return {**parts, "patience": self.patience, "advice": self.sentences}

    def load(self, stored: StateDict) -> None:
        self.baseline, self.checks = Baseline(**stored["baseline"]), Checks(**stored["checks"])
        if (record := self.baseline.record).ndim == 1:  # An older folder has the mechanism's alone.
            self.baseline = self.baseline._replace(record=np.array([record, record + np.inf]))
        self.patience, self.sentences = stored["patience"], stored["advice"]
        # The compiled loops trust these, so a damaged folder must not get that far.
        count, views = self.checks.spans.shape, self.checks.views
        rows = [(len(VIEWS),)] * 2 + [count] * 3 + [(), (), (2,), (2,), ()]
        shapes = [*((*row, len(self.signals)) for row in rows), count, count, count]
        if [part.shape for part in (*self.baseline, *self.checks)] != shapes or not (
            0 <= views.min() <= views.max() < len(VIEWS)
        ):
            raise ValueError("its calibration does not match its signals")
