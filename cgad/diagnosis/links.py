"""Which links have changed."""

from typing import NamedTuple

import numpy as np

from cgad.core.evidence import Trace
from cgad.core.series import Array
from cgad.diagnosis.mechanisms import RIDGE, ScaledMechanisms

BROKEN = 4.0
"""The t-value above which a coefficient counts as changed."""
FEWEST_ALARMS = 10
MOST_ROWS = 512
MOST_MEMORY = 0.95
BEND = 0.05
"""The share by which a sound link's slope may differ, per deviation of its source from normal."""


class Changes(NamedTuple):
    """An entry per link. Signals are given by their positions."""

    sources: Array
    targets: Array
    lags: Array
    strengths: Array
    broken: Array


def watched_changes(links: tuple[Array, Array, Array], changes: Array) -> Changes:
    """From a model's own [rows, links] measure of change, in which above 1 is broken."""
    changes = np.nan_to_num(changes)
    return Changes(*links, np.sqrt((changes**2).mean(axis=0)), changes.max(axis=0) > 1)


def coefficient_changes(mechanisms: ScaledMechanisms, trace: Trace, start: int) -> Changes:
    """Test every coefficient on the rows in alarm, or on all rows if there are few of those.

    The residuals are regressed on the parents again, with an offset, so that a mere shift or
    more noise breaks no link. A strength is the t-value over its limit.
    """
    rows = start + np.flatnonzero(trace.alarm[start:])
    if len(rows) < FEWEST_ALARMS:
        rows = np.arange(start, len(trace))
    rows = rows[:: -(-len(rows) // MOST_ROWS)]
    residuals, known = (part[rows] for part in mechanisms.residuals(trace))
    if (widening := trace.evidence.widening) is not None:
        # Evened out for a noise that grows with the level, a mere shift would follow the level.
        residuals = residuals * np.nan_to_num(widening[rows], nan=1.0)
    # A dead time may reach back before the trace. Its link is tested on the later rows, if any.
    sources, lags = mechanisms.sources, mechanisms.lags
    used = mechanisms.used & (lags <= rows[len(rows) // 2])
    seen = known.T & (rows >= (lags * used).max(axis=1, keepdims=True))
    count = seen.sum(axis=1)
    x = trace.values[np.maximum(rows - lags[..., None], 0), sources[..., None]] * used[..., None]
    bend = (BEND * mechanisms.weights) ** 2 * (x**2).mean(axis=2)
    # Through a curve or a filter, a mere shift leaks into the slopes too.
    shift = (residuals.T * seen).sum(axis=1) / np.maximum(count, 1)
    bend += (BEND * shift[:, None]) ** 2
    x, y = _centred(x, seen[:, None]), _centred(residuals.T, seen)

    gram = x @ x.transpose(0, 2, 1)
    ridge = RIDGE * (1 + np.einsum("spp->sp", gram))
    inverse = np.linalg.inv(gram + ridge[..., None] * np.eye(gram.shape[1]))
    change = (inverse @ (x @ y[..., None]))[..., 0]
    left = y - (change[:, None] @ x)[:, 0]
    spare = count - 1 - used.sum(axis=1)
    squares = (left**2).sum(axis=1)
    variance = np.maximum(squares / np.maximum(spare, 1), mechanisms.noise**2)
    # Rows that resemble their neighbours count as fewer.
    memory = np.clip((left[:, 1:] * left[:, :-1]).sum(axis=1) / (squares + 1e-12), 0, MOST_MEMORY)
    variance *= (1 + memory) / (1 - memory)
    error = np.sqrt(variance[:, None] * np.einsum("spp->sp", inverse) + bend)
    strengths = (np.abs(change) / error * (spare > 0)[:, None])[used] / BROKEN
    return Changes(sources[used], np.nonzero(used)[0], lags[used], strengths, strengths > 1)


def _centred(values: Array, seen: Array) -> Array:
    """Less the mean of the cells seen along the last axis, and 0 elsewhere."""
    count = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    return (values - (values * seen).sum(axis=-1, keepdims=True) / count) * seen
