"""The `multiscale` scorer as format 1 stored it, so that such a model scores as it did."""

from statistics import NormalDist

import numpy as np

from cgad.core.series import Array, StateDict
from cgad.scoring import charts
from cgad.scoring.checks import Checks
from cgad.scoring.multiscale import NO_MEANS, MultiscaleScorer
from cgad.stats.jit import compiled

_RECENT = 8
_CHECKS = (
    ("mechanism", "spike", 1),
    *(("mechanism", "spread", span) for span in (32, 128)),
    *(("parents", "shift", span) for span in (4, 16, 64, 256)),
    ("past", "spread", 16),
)


class Format1Scorer(MultiscaleScorer):
    """Today's scorer with other charts and resets, equal weights and no far limit; smoothed."""

    def run_charts(self, z: Array, memory: Array) -> tuple[Array, Array]:
        """Today's charts weigh the means, when each is given to one of span 1 as a view."""
        usual, sized = self.baseline, self.checks.sized
        means = _running_means(
            z, *self.checks, usual.centre, self._stored["norms"]["slack"], memory
        )
        means[:, sized] = np.maximum(means[:, sized], 0)
        views, unused = np.arange(len(sized)), np.zeros(memory.shape)
        checks = views, np.zeros_like(sized), np.ones_like(views)
        spreads = usual.spread, usual.margin, np.inf
        return charts.run_charts(means, *checks, unused[0].copy(), *spreads, unused, NO_MEANS)

    def adapted(self, weight: Array, z: Array, state: StateDict) -> Array:
        adapted = super().adapted(weight, z, state)
        urgent = np.abs(z[:, 0]) > 1.5 * self._stored["norms"]["record"]
        _smooth(adapted, urgent, state["evidence"][1])
        return adapted

    def threshold_range(self, risk: float, scores: Array) -> tuple[float, float]:
        one = max(-NormalDist().inv_cdf(risk), 0.0)
        every = one * max(self.signals.varying.sum(), 16) ** 0.25
        return one, max(every, np.quantile(scores, max(1 - risk - 0.005, 0.0)))

    def state_dict(self) -> StateDict:
        return self._stored

    def load(self, stored: StateDict) -> None:
        old, checks = stored["norms"], Checks.of(self.config, _CHECKS)
        width = len(old["record"])
        baseline = {key: old[key] for key in ("centre", "spread", "drift", "still")} | {
            **{key: old[key][[0, 1, 2, 1]] for key in ("median", "scale")},
            "margin": np.ones_like(old["spread"]),
            "limits": np.array([np.zeros(width), np.full(width, np.inf)]),
            "record": np.full(width, np.inf),
            "weight": np.ones(width),
        }
        super().load({**stored, "baseline": baseline, "checks": checks._asdict()})
        if old["slack"].shape != old["spread"].shape:
            raise ValueError("its calibration does not match its signals")
        self._stored, self.divisor = stored, len(checks.spans)


@compiled(error_model="numpy")
def _running_means(
    z: Array,
    views: Array,
    sized: Array,
    spans: Array,
    centre: Array,
    reset_margin: Array,
    memory: Array,
) -> Array:
    """A mean starts afresh once it passes twice the recent rows' mean by ``reset_margin``."""
    means = np.empty((len(z), len(views), z.shape[2]))
    for row in range(len(z)):
        for check in range(len(views)):
            view, rate, size = views[check], 2 / (spans[check] + 1), sized[check]
            clip = charts.CLIP if rate < 1 else np.inf
            for signal in range(z.shape[2]):
                value = z[row, view, signal]
                bounded = min(abs(value), clip) if size else min(max(value, -clip), clip)
                value = bounded - centre[check, signal] if value == value else 0.0
                mean, recent = memory[0, check, signal], memory[1, check, signal]
                mean = (1 - rate) * mean + rate * value
                recent += 2 / (_RECENT + 1) * (value - recent)
                support = max(recent if mean > 0 else -recent, 0.0)
                over = abs(mean) > 2 * support + reset_margin[check, signal]
                # Letting a mean decay into subnormal numbers would slow every later row.
                mean = 0.0 if over or abs(mean) < 1e-30 else mean
                memory[0, check, signal] = means[row, check, signal] = mean
                memory[1, check, signal] = 0.0 if abs(recent) < 1e-30 else recent
    return means


@compiled()
def _smooth(evidence: Array, urgent: Array, memory: Array) -> None:
    """In place: a running mean of span 4, at most 4 times the row's own, unless ``urgent``."""
    for row in range(len(evidence)):
        for signal in range(len(memory)):
            value = evidence[row, signal]
            memory[signal] = min(memory[signal] + 0.4 * (value - memory[signal]), 4 * value)
            evidence[row, signal] = max(memory[signal], value * urgent[row, signal])
