"""Migrations of stored models to the current format."""

import numpy as np

from cgad.core.series import Array, StateDict
from cgad.diagnosis.baseline import SPANS, Baseline
from cgad.diagnosis.mechanisms import LEVELS, RESIDUALS, SERIES
from cgad.stats.views import PARENTS

_VIEWS = 3
"""Format 1 has no view of the level."""
_REGRESSIONS = ("sizes", "cells", "mean", "precision")


def from_format_1(stored: StateDict) -> StateDict:
    """Format 1 kept a second set of regressions, and their spreads, for diagnosis alone.

    A linear or hybrid model now lends its own. For any other, the stored weights w and noise s
    become the joint Gaussian with independent unit inputs, of precision diag(0, 1...) + v v' with
    v = (1, -w) / s, which has that very regression.
    """
    old = stored["diagnosis"]["mechanisms"]
    diagnosis: StateDict = {}
    width = len(old["noise"])
    lent = stored["configuration"]["model"]["kind"] in ("linear", "hybrid")
    if not lent:
        whitened = np.c_[np.ones(width), -old["weights"]] / old["noise"][:, None]
        inputs = np.diag(np.arange(whitened.shape[1]) > 0)
        sources, lags = np.c_[np.arange(width), old["sources"]], np.insert(old["lags"], 0, 0, 1)
        parts = {
            "sizes": 1 + old["used"].sum(axis=1),
            "cells": np.stack([sources, lags], axis=2),
            "mean": np.c_[old["offset"], np.zeros(old["weights"].shape)],
            "precision": whitened[:, :, None] * whitened[:, None] + inputs,
        }
        diagnosis["model"] = {key: np.concatenate([parts[key]] * _VIEWS) for key in parts}
    if lent and (baseline := stored["calibration"]["scorer"].get("norms")):
        diagnosis["scales"] = np.array([baseline["median"], baseline["scale"]])
    else:
        diagnosis["scales"] = np.stack([[np.zeros(width), old["noise"]]] * _VIEWS, axis=1)
    if yardstick := stored["diagnosis"].get("yardstick"):
        diagnosis["baseline"] = _diagnosis_baseline(yardstick, diagnosis["scales"][1])
    model = stored["model"]
    if lent:
        linear = _with_level(model.get("linear", model), width)
        model = model | ({"linear": linear} if "linear" in model else linear)
        diagnosis["scales"] = np.insert(diagnosis["scales"], _VIEWS, [[0.0], [1.0]], axis=1)
    return {**stored, "model": model, "diagnosis": diagnosis}


def _with_level(linear: StateDict, width: int) -> StateDict:
    """Add the view of the level, which a new calibration reads: a regression on nothing.

    A prepared signal is centred and scaled, so its mean is 0 and its precision 1.
    """
    level = {key: np.zeros_like(linear[key][:width]) for key in _REGRESSIONS}
    level["sizes"][:] = 1
    level["cells"][:, 0, 0] = np.arange(width)
    level["precision"][:] = np.eye(level["mean"].shape[1])
    return linear | {key: np.concatenate([linear[key], level[key]]) for key in _REGRESSIONS}


def _diagnosis_baseline(yardstick: StateDict, scales: Array) -> StateDict:
    """Format 1 measured the level and one residual over three spans, and counted no rows.

    What it did not measure is not used, and every signal is taken to be well known.
    """
    old, width = yardstick["spreads"], scales.shape[1]
    spreads = np.full((len(SPANS), len(SERIES), width), np.inf)
    spreads[: len(old), LEVELS] = old[:, 0]
    spreads[: len(old), RESIDUALS] = (old[:, 1] / scales[PARENTS])[:, None]
    rows = np.full(width, 1000.0)
    return Baseline(
        np.zeros((len(SERIES), width)),
        spreads,
        rows,
        rows,
        rows,
        rows,
        yardstick["change"],
        yardstick["stillness"],
    )._asdict()
