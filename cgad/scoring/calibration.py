"""A scorer and its threshold, both set on held-out normal rows."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from cgad.config import Config
from cgad.core.evidence import Evidence, HeldOut, Trace
from cgad.core.notes import listing
from cgad.core.series import Array, Runs, Signals, StateDict
from cgad.errors import ConfigError, DataError
from cgad.scoring.base import Scorer, Scores
from cgad.scoring.mad import MadScorer
from cgad.scoring.pot import pot_threshold

MIN_SCORES = 8
GUARD_WINDOW = 16
"""The rows from an outlier on whose evidence it is taken to contaminate."""


def create_scorer(config: Config, signals: Signals, signed: bool) -> Scorer:
    if config.scoring.kind == "mad":
        return MadScorer(config.scoring, signals, signed)
    from cgad.scoring.multiscale import MultiscaleScorer  # Imports numba.

    return MultiscaleScorer(config.scoring, signals, signed)


def _contaminated_rows(data: Runs) -> Array:
    """[rows], the outliers and their guard window, unless these are too many to be called few."""
    outlying = np.asarray(data.outliers().any(axis=1))
    contaminated = np.convolve(outlying, np.ones(GUARD_WINDOW))[: len(outlying)] > 0
    return next(
        (rows for rows in (contaminated, outlying) if rows.mean() <= 0.25), np.zeros_like(outlying)
    )


class Calibration:
    threshold: float
    advice: list[str]
    """What the user should expect, a sentence each."""
    _scores: Array
    """The held-out scores, kept so that the risk can be changed without data."""

    def __init__(self, config: Config, scorer: Scorer) -> None:
        self._rule = config.threshold
        self.scorer = scorer
        self._signals = signals = scorer.signals
        self._dense = (signals.interval[~signals.of_kind("empty")] == 1).any()
        self._constant = signals.of_kind("constant")

    @classmethod
    def fit(cls, config: Config, held: HeldOut, signed: bool) -> Self:
        self = cls(config, create_scorer(config, held.data.signals, signed))
        if config.threshold.kind == "paper" and held.evidence.excess is None:
            raise ConfigError(
                f"The model {config.model.kind!r} has no threshold rule of its own. "
                "Set threshold.kind to pot or quantile."
            )
        contaminated = (
            np.zeros(len(held.data), bool) if held.screened else _contaminated_rows(held.data)
        )
        data = replace(held.data, observed=held.data.observed & ~contaminated[:, None])
        self._constant &= ~data.values.any(axis=0)  # New normal data may show one moving.
        self.scorer.fit(replace(held, data=data))
        if (row := held.evidence.row) is not None:
            row = np.where(contaminated, np.nan, row)
        held = replace(held, data=data, evidence=replace(held.evidence, row=row))
        if config.threshold.kind == "paper" and held.evidence.excess is not None:
            scores = np.fmax.reduce(held.evidence.excess, axis=1)
        else:
            scores = self.scorer.held_out_scores(held)
        self._scores = scores[np.isfinite(scores) & ~contaminated & data.observed.any(axis=1)]
        if len(self._scores) < MIN_SCORES:
            raise DataError(
                f"Too few rows: only {len(self._scores)} held-out rows could be scored, and a "
                f"threshold needs {MIN_SCORES}. Give longer recordings, or use a shorter window."
            )
        self.set_threshold()
        return self

    def with_config(self, config: Config) -> Self:
        """The same scorer, with the threshold for the risk in ``config``."""
        other = copy(self)
        other._rule, other.scorer = config.threshold, copy(self.scorer)
        other.set_threshold()
        return other

    def set_threshold(self) -> None:
        estimate = cut = 1.0
        if self._rule.kind == "quantile":
            estimate = cut = float(np.quantile(self._scores, 1 - self._rule.risk))
        elif self._rule.kind == "pot":
            estimate = pot_threshold(self._scores, self._rule.risk, self.scorer.tail)
            bounds = self.scorer.threshold_range(self._rule.risk, self._scores)
            cut = float(np.clip(estimate, *bounds))
        # Held-out evidence may be single precision, and a tie with the threshold is no alarm.
        margin = 1e-6 * abs(cut) * (self._rule.kind != "paper")
        self.threshold = self.scorer.threshold = cut + margin
        alarms, rows = np.count_nonzero(self._scores > self.threshold), len(self._scores)
        self.advice = [
            f"{alarms:,} of {rows:,} held-out normal rows are in alarm ({alarms / rows:.2%})."
        ]
        if cut != estimate:
            reason = "the score of one Gaussian signal at this risk"
            if cut < estimate:
                reason = "that rests on too few held-out peaks, and would let large faults pass"
            self.advice.append(
                f"The threshold is a bound, not the POT estimate of {estimate:.3g}: {reason}."
            )
        if self._rule.kind != "paper" and rows * self._rule.risk < 1:
            self.advice.append(
                f"These are too few to confirm a risk of {self._rule.risk:g}, so the threshold is "
                "an estimate. More normal data makes it surer."
            )
        if self._constant.any():
            names = np.array(self._signals.names)[self._constant]
            self.advice.append(f"Constant, so any move is an alarm: {listing(names)}.")
        self.advice += self.scorer.advice()

    def score(self, values: Array, observed: Array, evidence: Evidence, state: StateDict) -> Trace:
        """Score the next rows of a run. A row with nothing in it gets NaN, not a healthy score."""
        if self._rule.kind == "paper" and evidence.excess is not None:
            found = Scores(evidence.excess.copy(), np.fmax.reduce(evidence.excess, axis=1))
        else:
            found = self.scorer.step(values, observed, evidence, state.setdefault("scorer", {}))
        signals, score = found.signals, found.score
        if self._dense and np.count_nonzero(observed) < observed.size:
            empty = ~observed.any(axis=1)
            signals[empty] = score[empty] = np.nan
        if len(constant := self._constant.nonzero()[0]) and self._rule.kind != "paper":
            # Whatever the model makes of it, a signal that never moved raises an alarm as it does.
            away, last = values.take(constant, axis=1) != 0, state.get("away")
            state["away"] = away[-1]
            if np.count_nonzero(away):
                before = np.vstack([np.zeros_like(away[0]) if last is None else last, away[:-1]])
                moved = np.zeros(values.shape, dtype=bool)
                moved[:, constant] = away & ~before
                rows, least = moved.any(axis=1), self.threshold + 0.01 * abs(self.threshold) + 1e-6
                score[rows] = np.fmax(score[rows], least)
                signals[moved] = np.fmax(signals[moved], 10.0)
        return Trace(values, observed, evidence, signals, score, score > self.threshold, *found[2:])

    def state_dict(self) -> StateDict:
        return {
            "threshold": self.threshold,
            "advice": self.advice,
            "scores": self._scores,
            "constant": self._constant,
            "scorer": self.scorer.state_dict(),
        }

    @classmethod
    def load(cls, stored: StateDict, config: Config, scorer: Scorer) -> Self:
        self = cls(config, scorer)
        self.threshold, self.advice = stored["threshold"], stored["advice"]
        self._scores, self._constant = stored["scores"], stored["constant"]
        self.scorer.load(stored["scorer"])
        self.scorer.threshold = self.threshold
        return self
