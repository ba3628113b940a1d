"""GGM-C over a TEP test file, beside scikit-learn's Lasso called per window and signal."""

import numpy as np
from sklearn.linear_model import Lasso

from benchmarks.speed.tep import read_tep
from benchmarks.speed.timing import Comparison, timed
from cgad.config import load_config
from cgad.core.series import Runs
from cgad.discovery import find_graph
from cgad.models.base import Job
from cgad.models.ggm import GgmModel
from cgad.models.ggm.refit import divergence

TOLERANCE = 0.01


def with_scikit_learn(model: GgmModel, values: np.ndarray) -> np.ndarray:
    """The divergences of every full window. Each lasso starts from the window before, as ours."""
    coefficient, centre, mean, noise = model.trained
    window, deepest = model.config.window, model.lags[-1]
    x = np.hstack([values[deepest - lag : -lag] for lag in model.lags]) - centre
    residuals = values[deepest:] - mean - x @ coefficient.T
    variance, shift = np.empty((2, len(x) - window + 1, len(noise)))
    for signal, alpha in enumerate(model.config.penalty * noise / np.sqrt(window)):
        lasso = Lasso(alpha, fit_intercept=False, warm_start=True, tol=1e-6, max_iter=100_000)
        for at in range(len(shift)):
            features, left = x[at : at + window], residuals[at : at + window, signal]
            moved = features @ lasso.fit(features, left).coef_
            variance[at, signal] = (left - moved) @ (left - moved) / window
            shift[at, signal] = moved @ moved / window
    return divergence(noise**2, variance + model.reference.floor**2, shift)


def compare() -> list[Comparison]:
    config, data = load_config("ggm-c"), Runs.from_arrays([read_tep("d00.dat").T])
    model = GgmModel(config.model, data.signals, find_graph(data, config, None))
    model.fit(Job(data, np.zeros(len(data), dtype=bool), config, train=None))
    values = (read_tep("d05_te.dat") - data.signals.centre) / data.signals.scale

    ours_seconds, evidence = timed(lambda: model.step(values, np.isfinite(values), {}), repeat=3)
    peer_seconds, theirs = timed(lambda: with_scikit_learn(model, values))

    theirs /= model.limits["signals"]
    gap = (np.abs(evidence.excess[model.history :] - theirs) / np.maximum(theirs, 1)).max()
    if not gap <= TOLERANCE:
        raise AssertionError(f"GGM: the scores differ by {gap:.1e}")
    return [
        Comparison(
            "GGM-C over a TEP test file (960 rows, 52 signals)",
            "scikit-learn's Lasso per window and signal",
            ours_seconds,
            peer_seconds,
            30,
            f"all {theirs.size:,} scores within {gap:.0e}",
        )
    ]
