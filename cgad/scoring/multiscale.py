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
    RECORD_VIEWS,
    Baseline,
    learn_baseline,
    standardise,
)
from cgad.scoring.checks import Checks
from cgad.stats.moments import BlockMoments
from cgad.stats.outliers import GAP
from cgad.stats.run_length import run_lengths
from cgad.stats.views import MECHANISM, PARENTS, VIEWS

TAIL = 0.01
"""A signal is weighed down until its score is no higher than a Gaussian's at this level."""
MOVED_ON = 10.0
"""An order of magnitude: a run that begins further out than this begins with a fault."""
POOR = 0.9
"""The scale of a residual, in deviations of its signal, from which next to nothing is explained."""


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
        baseline, checks, width = self.baseline, self.checks, len(self.signals)
        if "means" not in state:
            state["means"] = np.zeros((2, *baseline.centre.shape))
            state["repeats"], state["evidence"] = np.zeros((2, 2, width))
        z = standardise(values, observed, evidence, baseline[:2], self.signals, state)
        means = self.running_means(z, state["means"])
        weight, largest = charts.weigh(means, checks.sized, baseline.spread * baseline.margin)
        weight /= self.divisor
        if "stuck" in self.config.checks:
            counts = run_lengths(values, observed, state["repeats"])
            if evidence.rounded is not None:
                counts[evidence.rounded > 0] = 0  # A coarser export repeats by itself.
            charts.add_stuck(weight, counts, baseline.still)
        return weight, z, largest

    def running_means(self, z: Array, memory: Array) -> Array:
        """A mean within two of its deviations shows no fault whose end could be tested."""
        limit = self.baseline.spread * (2 if self.config.release else np.inf)
        return charts.running_means(z, *self.checks, self.baseline.centre, limit, memory)

    def adapted(self, weight: Array, z: Array, state: StateDict) -> Array:
        """The evidence, less what an unsteady signal has been saying for long."""
        rate = 1 / self.patience if self.patience else 0.0
        return charts.adapt(weight, self.baseline.drift, rate, state["evidence"][0])

    def step(self, values: Array, observed: Array, evidence: Evidence, state: StateDict) -> Scores:
        baseline, alarming = self.baseline, _evidence_of(self.threshold)
        whole, z, largest = self.weigh(values, observed, evidence, state)
        # A residual that would be an outlier among the held-out ones is an alarm by itself.
        # So is a reading far out of range, and it never fades once no drift could explain it.
        far = self._far(values, observed, evidence, state)
        outlying = (np.abs(z[:, RECORD_VIEWS]) > GAP * baseline.record).any(axis=1) | (far > 1)
        np.maximum(whole, 1.1 * alarming / baseline.weight, out=whole, where=outlying)
        weight = self.adapted(whole, z, state) * baseline.weight
        whole *= baseline.weight
        if (beyond := far > np.maximum(baseline.drift, 1) ** 2).any():
            weight[beyond] = np.maximum(weight[beyond], alarming * (1.01 + np.log(far[beyond])))
        total = weight.sum(axis=1)
        score = charts.KNEE * np.sqrt(np.sqrt(total))
        score[np.isnan(z[:, MECHANISM]).all(axis=1)] = np.nan

        # A signal is absorbed if it would be in alarm alone, or would lead an alarm of many.
        quiet = (total <= alarming) & (whole.sum(axis=1) > alarming)
        leading = quiet[:, None] & (whole >= whole.max(axis=1, keepdims=True) / 2)
        absorbed = ((whole > alarming) | leading) & (weight < whole) & (weight <= alarming)
        # Once mostly faded it stays so until its score halves, or a weak offset would flicker.
        was = state.setdefault("absorbed", np.zeros(len(self.signals)))
        charts.latch(absorbed, (weight < whole / 2) & (whole > alarming / 2**4), was)
        absorbed &= weight <= alarming
        residuals = z[:, PARENTS] * baseline.scale[PARENTS]
        if evidence.widening is not None:
            residuals *= evidence.widening
        memory = state.setdefault("offsets", np.zeros(len(self.signals)))
        offsets = charts.recent_offsets(residuals, memory) * absorbed
        return Scores(charts.KNEE * np.sqrt(np.sqrt(weight)), score, largest, offsets)

    def _far(self, values: Array, observed: Array, evidence: Evidence, state: StateDict) -> Array:
        """[rows, signals], the distance from the training range over that which counts as far.

        Nobody knows how long after training a run begins. So an unsteady signal that begins up to
        ``MOVED_ON`` times that far out may have drifted there, and counts from there as well.
        """
        middle, limit = self.baseline.limits
        first = state.setdefault("first", np.full(len(middle), np.nan))
        if (unseen := np.isnan(first) & observed.any(axis=0)).any():
            at = values[observed.argmax(axis=0), np.arange(len(middle))]
            drifted = (self.baseline.drift > 0) & (np.abs(at - middle) < MOVED_ON * limit)
            first[unseen] = np.where(drifted & (np.abs(at - middle) > limit), at, middle)[unseen]
        distance = np.fmin(np.abs(values - middle), np.abs(values - first))
        return (distance - (0 if evidence.rounded is None else evidence.rounded)) / limit * observed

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
