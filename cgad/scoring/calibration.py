"""A scorer and its threshold, both set on held-out normal rows."""

from typing import Self

import numpy as np

from cgad.config import Config
from cgad.errors import ConfigError, DataError
from cgad.evidence import Evidence, HeldOut, Trace
from cgad.notes import listing
from cgad.scoring.base import Scorer
from cgad.scoring.mad import MadScorer
from cgad.scoring.pot import pot_threshold
from cgad.series import Array, Signals, Tree

MIN_SCORES = 8

_SCORERS: dict[str, type[Scorer]] = {"mad": MadScorer}


class Calibration:
    threshold: float
    advice: list[str]
    """What the user should expect, a sentence each."""
    _scores: Array
    """The held-out scores, kept so that the risk can be changed without data."""

    def __init__(self, config: Config, signals: Signals, signed: bool) -> None:
        self._rule = config.threshold
        self._signals = signals
        self._constant = signals.of_kind("constant")
        self._scorer = _SCORERS[config.scoring.kind](config.scoring, signals, signed)

    @classmethod
    def fit(cls, config: Config, held: HeldOut, signed: bool) -> Self:
        self = cls(config, held.data.signals, signed)
        if config.threshold.kind == "paper" and held.evidence.excess is None:
            raise ConfigError(
                f"The model {config.model.kind!r} has no threshold rule of its own. "
                "Set threshold.kind to pot or quantile."
            )
        self._scorer.fit(held)
        runs = held.data.slices()
        scores = np.concatenate(
            [self._score(held.evidence[rows], held.data.observed[rows], {})[1] for rows in runs]
        )
        self._scores = scores[np.isfinite(scores)]
        if len(self._scores) < MIN_SCORES:
            raise DataError(
                f"Too few rows: only {len(self._scores)} held-out rows could be scored, and a "
                f"threshold needs {MIN_SCORES}. Give longer recordings, or use a shorter window."
            )
        self._set_threshold()
        return self

    def with_config(self, config: Config) -> Self:
        """The same scorer, with the threshold for the risk in ``config``."""
        other = self.load(self.dump(), config, self._signals, self._scorer.signed)
        other._set_threshold()
        return other

    def _set_threshold(self) -> None:
        if self._rule.kind == "paper":
            self.threshold = 1.0
        elif self._rule.kind == "quantile":
            self.threshold = float(np.quantile(self._scores, 1 - self._rule.risk))
        else:
            self.threshold = pot_threshold(self._scores, self._rule.risk)
        alarms = int((self._scores > self.threshold).sum())
        self.advice = [f"{alarms} of {len(self._scores):,} held-out normal rows are in alarm."]
        if self._constant.any():
            names = np.array(self._signals.names)[self._constant]
            self.advice.append(f"Constant, so any move is an alarm: {listing(names)}.")

    def _score(self, evidence: Evidence, observed: Array, state: Tree) -> tuple[Array, Array]:
        if self._rule.kind == "paper" and evidence.excess is not None:
            return evidence.excess.copy(), np.fmax.reduce(evidence.excess, axis=1)
        return self._scorer.step(evidence, observed, state)

    def judge(self, values: Array, observed: Array, evidence: Evidence, state: Tree) -> Trace:
        """Score the next rows of a run."""
        signals, score = self._score(evidence, observed, state.setdefault("scorer", {}))
        if self._constant.any() and self._rule.kind != "paper":
            # Whatever the model makes of it, a signal that never moved raises an alarm as it does.
            away = values[:, self._constant] != 0
            before = np.vstack([state.get("away", np.zeros_like(away[0])), away[:-1]])
            state["away"] = away[-1]
            moved = np.zeros(values.shape, dtype=bool)
            moved[:, self._constant] = away & ~before
            rows = moved.any(axis=1)
            score[rows] = np.fmax(score[rows], self.threshold + 0.01 * abs(self.threshold) + 1e-6)
            signals[moved] = np.fmax(signals[moved], 10.0)
        return Trace(values, observed, evidence, signals, score, score > self.threshold)

    def dump(self) -> Tree:
        return {
            "threshold": self.threshold,
            "advice": self.advice,
            "scores": self._scores,
            "scorer": self._scorer.dump(),
        }

    @classmethod
    def load(cls, tree: Tree, config: Config, signals: Signals, signed: bool) -> Self:
        self = cls(config, signals, signed)
        self.threshold, self.advice, self._scores = (
            tree["threshold"],
            tree["advice"],
            tree["scores"],
        )
        self._scorer.load(tree["scorer"])
        return self
