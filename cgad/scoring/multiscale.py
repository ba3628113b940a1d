"""The default's scorer: several checks per signal, each weighed by how steady it proved."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.errors import ConfigError
from cgad.evidence import Evidence, HeldOut
from cgad.notes import listing
from cgad.scoring import filters
from cgad.scoring.base import Scorer, blocks
from cgad.scoring.moments import BlockMoments
from cgad.scoring.noise import NoisyHeldOut, reading_noise
from cgad.series import Array, Signals, Tree

VIEWS = ("mechanism", "parents", "past")


class Check(NamedTuple):
    view: str
    kind: str
    span: int


CHECKS = [
    Check("mechanism", "spike", 1),
    *(Check("mechanism", "spread", span) for span in (32, 128)),
    *(Check("parents", "shift", span) for span in (4, 16, 64, 256)),
    Check("past", "spread", 16),
]

MEAN_SIZE, SIZE_DEVIATION = 0.8, 0.6
"""The mean and deviation of the absolute value of a standard normal variable."""
RESOLUTION = 0.7
"""The noise of a rounded signal, in steps."""
ROUNDED_REPEATS = 20
CONSTANT_MOVE = 3.0
"""The deviations that a constant signal is away while it has another value."""
CONSTANT_HASTE = 3.0
"""How many times sooner the alarm of a constant signal fades."""
SLACK = 2.0
"""In deviations of the recent rows' mean."""
STEADY, DRIFTING = 2.0, 4.0
"""The variance between blocks of rows, in multiples of what independent rows would give."""
RECORD = 1.5
"""A residual this many times the largest held-out one counts in full on its own row."""
CROWD = 16
"""The fewest signals reckoned with for the highest threshold; a few may all have heavy tails."""


class Norms(NamedTuple):
    """What normal residuals look like."""

    median: Array
    """[views, signals]"""
    scale: Array
    """[views, signals]"""
    centre: Array
    """[checks, signals], the mean of what each check follows."""
    spread: Array
    """[checks, signals], the deviation of its running mean, with the margin for unsteadiness."""
    slack: Array
    """[checks, signals]"""
    drift: Array
    """[signals], from 0 for a steady signal to 1 for a drifting one."""
    still: Array
    """[signals], the most readings in a row that were the same."""
    record: Array
    """[signals], the largest standardised residual of the mechanism."""
    rows: Array
    """[1], how many rows all this comes from."""


class MultiscaleScorer(Scorer):
    """A signal's score is about the z-score of its checks; the row's is the 4-norm of these."""

    tail = 0.01
    """Narrow, since one excursion of a slow check fills many rows."""
    config: MultiscaleConfig
    norms: Norms

    def __init__(self, config: MultiscaleConfig, signals: Signals, signed: bool) -> None:
        super().__init__(config, signals, signed)
        if not signed:
            raise ConfigError(
                "The scorer 'multiscale' needs a model that predicts each signal, such as "
                "model.kind linear or hybrid. Set scoring.kind to mad."
            )
        checks = [c for c in CHECKS if c.view in config.views and c.kind in config.checks]
        if not checks:
            raise ConfigError(
                "scoring.views and scoring.checks leave nothing to check; add to one."
            )
        self._views = np.array([VIEWS.index(check.view) for check in checks])
        self._sized = np.array([check.kind == "spread" for check in checks])
        self._spans = np.array([float(check.span) for check in checks])
        self._rates = 2 / (self._spans + 1)

    def fit(self, held: HeldOut) -> None:
        shape = (len(self._views), len(self.signals))
        noise = held.noise if isinstance(held, NoisyHeldOut) else reading_noise(self.signals)
        noise = noise * self.signals.varying
        median, scale = self._standards(held, noise)
        zero, endless, ones = np.zeros(shape), np.full(shape, np.inf), np.ones(shape[1])
        # A signal that moves little more than its reading noise may repeat once it is rounded.
        still = self._longest_still(held) + ROUNDED_REPEATS * (noise / scale)[2] ** 2
        length = np.array([len(held.data)])
        self.norms = Norms(median, scale, zero, endless, endless, ones, still, 0 * ones, length)

        centre, residuals = zero.copy(), BlockMoments(len(held.data))
        for _, rows in blocks(held.data):
            z = self._standardised(held.evidence[rows], held.data.observed[rows])
            np.fmax(self.norms.record, np.fmax.reduce(np.abs(z[:, 0])), out=self.norms.record)
            z = z.clip(-filters.CLIP, filters.CLIP)
            residuals.add(rows, np.stack([z, np.abs(z)], axis=1))
        for check, (view, sized) in enumerate(zip(self._views, self._sized, strict=True)):
            # Sizes up to the reading noise are expected, even if training was more exact.
            size = np.hypot(residuals.mean[1, view], MEAN_SIZE * (noise / scale)[view])
            centre[check] = size if sized else residuals.mean[0, view]
        unrest = (residuals.between * residuals.block_rows)[:, 0].max(axis=0)
        drift = np.clip((unrest - STEADY) / (DRIFTING - STEADY), 0, 1)
        drift[self.signals.of_kind("constant")] = CONSTANT_HASTE
        self.norms = self.norms._replace(centre=centre, drift=drift)

        means = BlockMoments(len(held.data))
        for rows, values in self._followed(held):
            means.add(rows, values)
        # No check is trusted further than it could be on independent Gaussian residuals.
        white = np.where(self._sized, SIZE_DEVIATION, 1.0)[:, None]
        grown = means.deviation[: shape[0]] / self._warmth(held)[:, None]
        spread = np.maximum(grown, white / np.sqrt(self._spans[:, None]))
        wander = residuals.between[0, self._views]
        spread *= 1 + self.config.caution * (means.between[: shape[0]] + 2 * wander**2)
        slack = SLACK * np.maximum(means.deviation[shape[0] :], white / np.sqrt(8))
        slack[(self._rates >= filters.RECENT) | (not self.config.release)] = np.inf
        self.norms = self.norms._replace(spread=spread, slack=slack)

    def _standards(self, held: HeldOut, noise: Array) -> tuple[Array, Array]:
        """The median and scale of each residual: its MAD, or more where its tail is heavy."""
        median, scale = np.zeros((2, len(VIEWS), len(self.signals)))
        normal = NormalDist()
        for signal in range(len(self.signals)):
            residuals = _all_views(held.evidence.values[held.data.observed[:, signal], :, signal])
            for view, values in enumerate(residuals.T):
                values = values[np.isfinite(values)].astype(float)
                if len(values) < 2:
                    scale[view, signal] = 1.0
                    continue
                median[view, signal] = np.median(values)
                levels = [0.5, 1 - np.clip(5 / len(values), 0.01, 0.5)]
                sizes = np.quantile(np.abs(values - median[view, signal]), levels)
                scale[view, signal] = max(sizes / [normal.inv_cdf(0.5 + p / 2) for p in levels])
        floor = np.hypot(noise, RESOLUTION * self.signals.resolution)
        return median, np.hypot(scale, np.where(self.signals.varying, floor, 1 / CONSTANT_MOVE))

    def _warmth(self, held: HeldOut) -> Array:
        """[checks], how far the running means got to grow in runs as short as these."""
        rows = np.bincount(held.data.age())
        filled = 1 - (1 - self._rates[:, None]) ** np.arange(1, len(rows) + 1)
        return np.sqrt(filled**2 @ rows / rows.sum())

    def _longest_still(self, held: HeldOut) -> Array:
        longest, data = np.zeros(len(self.signals)), held.data
        for state, rows in blocks(data):
            counts = self._repeats(data.values[rows], data.observed[rows], state)
            longest = np.maximum(longest, counts.max(axis=0))
        return np.where(self.signals.of_kind("continuous"), longest + 1, np.inf)

    def _followed(self, held: HeldOut) -> Iterator[tuple[slice, Array]]:
        """Each check's running mean on the held-out rows, and after them each one's recent mean."""
        views, sized = np.tile(self._views, 2), np.tile(self._sized, 2)
        rates = np.r_[self._rates, np.full(len(self._rates), filters.RECENT)]
        centre, slack = np.tile(self.norms.centre, (2, 1)), np.tile(self.norms.slack, (2, 1))
        for state, rows in blocks(held.data):
            z = self._standardised(held.evidence[rows], held.data.observed[rows])
            memory = state.setdefault("means", np.zeros((2, *centre.shape)))
            yield rows, filters.follow(z, views, sized, rates, centre, slack, memory)

    def _standardised(self, evidence: Evidence, observed: Array) -> Array:
        z = (_all_views(evidence.values) - self.norms.median) / self.norms.scale
        return np.ascontiguousarray(np.where(observed[:, None], z, np.nan))

    def _repeats(self, values: Array, observed: Array, state: Tree) -> Array:
        memory = _memory(state, "repeats", (2, len(self.signals)))
        arrays = (np.require(part, requirements="CW") for part in (values, observed))
        return filters.repeats(*arrays, memory)

    def step(
        self, values: Array, observed: Array, evidence: Evidence, state: Tree
    ) -> tuple[Array, Array]:
        norms, z = self.norms, self._standardised(evidence, observed)
        memory = _memory(state, "means", (2, *norms.centre.shape))
        means = filters.follow(
            z, self._views, self._sized, self._rates, norms.centre, norms.slack, memory
        )
        weight = filters.weigh(means, self._sized, norms.spread)
        if "stuck" in self.config.checks:
            beyond = np.maximum(self._repeats(values, observed, state) / (norms.still + 1) - 1, 0)
            weight += np.log1p(
                np.square(np.square(np.minimum(beyond, filters.CLIP) / filters.KNEE))
            )
        # A drifting signal cannot be held to its old level for longer than it was watched.
        patience = min(self.config.patience, norms.rows[0])
        memory = _memory(state, "evidence", (2, len(self.signals)))
        urgent = np.abs(z[:, 0]) > RECORD * norms.record
        filters.settle(weight, urgent, norms.drift, 1 / patience if patience else 0.0, memory)
        score = filters.KNEE * np.sqrt(np.sqrt(weight.sum(axis=1)))
        score[np.isnan(evidence.values[:, 0]).all(axis=1)] = np.nan
        return filters.KNEE * np.sqrt(np.sqrt(weight)), score

    def threshold_range(self, risk: float) -> tuple[float, float]:
        """From one signal being as far out as a Gaussian is with this risk, to all being so.

        The margins for unsteadiness lower the held-out scores, and a threshold that followed them
        further down would take the margins back. Training rows above the range were incidents.
        """
        one = max(-NormalDist().inv_cdf(risk), 0.0)
        return one, one * max(self.signals.varying.sum(), CROWD) ** 0.25

    def advice(self) -> list[str]:
        names, varying = np.array(self.signals.names), self.signals.varying
        lines = []
        if (drifting := varying & (self.norms.drift >= 1)).any():
            fades = ", and a lasting change in them fades from the alarm" * bool(
                self.config.patience
            )
            lines.append(f"Drifting, so they count for less{fades}: {listing(names[drifting])}.")
        if (poor := self.signals.of_kind("continuous") & (self.norms.scale[0] > 0.9)).any():
            lines.append(
                "Poorly explained by their parents and their past, so only a change beyond their "
                f"usual range will show: {listing(names[poor])}."
            )
        return lines

    def dump(self) -> Tree:
        return self.norms._asdict()

    def load(self, tree: Tree) -> None:
        self.norms = Norms(**tree)
        rows = [(len(VIEWS),)] * 2 + [(len(self._views),)] * 3 + [()] * 3
        if [part.shape for part in self.norms[:-1]] != [(*row, len(self.signals)) for row in rows]:
            raise ValueError("its calibration does not match its signals")


def _all_views(values: Array) -> Array:
    """A model that asks one question has it stand for all."""
    return values if values.shape[1] == len(VIEWS) else values[:, [0] * len(VIEWS)]


def _memory(state: Tree, name: str, shape: tuple[int, ...]) -> Array:
    if name not in state or state[name].shape != shape:
        state[name] = np.zeros(shape)
    return state[name]
