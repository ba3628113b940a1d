"""The row-by-row recursions of the `multiscale` scorer, compiled.

Each takes its memory as an array that it updates, so any split into chunks gives the same result.
"""

import numpy as np

from cgad.core.series import Array
from cgad.stats.jit import compiled
from cgad.stats.views import MECHANISM, PARENTS

CLIP = 10.0
"""No row moves a running mean by more than a residual of this many deviations would."""
ENDED = 3.0
"""The log-likelihood ratio at which a fault is taken to be over: odds of 20 to 1."""
OFFSET_SPAN = 31
"""The rows over which an absorbed offset is averaged, which leaves a sixth of the noise."""
KNEE = 4.0
"""Checks well below this many deviations add next to nothing; above it they add logarithmically."""
DIVISOR = 8.0
"""A signal's evidence is the sum over its charts over this. A lasting fault shows in about as
many, so that its score is about their z-score."""


@compiled(error_model="numpy")
def standardised(residuals: Array, observed: Array, median: Array, scale: Array) -> Array:
    """[rows, views, signals], NaN in a gap."""
    z = np.empty(residuals.shape)
    for row in range(len(z)):
        for view in range(residuals.shape[1]):
            for at in range(residuals.shape[2]):
                value = (residuals[row, view, at] - median[view, at]) / scale[view, at]
                z[row, view, at] = value if observed[row, at] else np.nan
    return z


def running_means(
    z: Array, views: Array, sized: Array, spans: Array, centre: Array, limit: Array, memory: Array
) -> Array:
    """[rows, checks, signals], the running means of ``run_charts``, tested beyond ``limit``."""
    means, unit = np.empty((len(z), *centre.shape)), np.ones(centre.shape)
    run_charts(z, views, sized, spans, centre, limit, unit, 1.0, memory, means)
    return means


@compiled(error_model="numpy")
def run_charts(
    z: Array,
    views: Array,
    sized: Array,
    spans: Array,
    centre: Array,
    spread: Array,
    margin: Array,
    release: float,
    memory: Array,
    means: Array,
) -> tuple[Array, Array]:
    """Follow the running means of standardised residuals, or of their sizes.

    ``z`` is [rows, views, signals], NaN in a gap, which counts as an ordinary value. While a mean
    is beyond ``release`` times its ``spread``, a CUSUM tests whether the fault is over, and starts
    the mean afresh if so. That takes one row after a large shift, and dozens after a faint one.

    With a mean's z-score in units of ``spread * margin``, this gives [rows, signals], the product
    over the checks of 1 + (z / KNEE)^4; and [rows], the top z. ``means`` is
    [rows, checks, signals], and is filled unless it has no rows.
    """
    width, count = z.shape[2], centre.size
    products, largest = np.ones((len(z), width)), np.empty(len(z))
    # A row's charts lie in one line, since a few long loops are vectorised better than many short.
    table = np.empty((6, len(views), width))
    for check in range(len(views)):
        for at in range(width):
            table[0, check, at], table[1, check, at] = 2 / (spans[check] + 1), sized[check]
            table[2, check, at] = release * spread[check, at] if spans[check] > 1 else np.inf
            table[3, check, at] = 1 / (KNEE * (spread[check, at] * margin[check, at]))
    lines, state, usual = table.reshape(6, count), memory.reshape(2, count), centre.ravel()
    rate, size, limit, inverse = lines[0], lines[1], lines[2], lines[3]
    values, ratios, mean, ended, top = lines[4], lines[5], state[0], state[1], np.empty(width)
    for row in range(len(z)):
        for check in range(len(views)):
            view = views[check]
            for at in range(width):
                table[4, check, at] = z[row, view, at]
        for at in range(count):
            value = values[at]
            clip = CLIP if rate[at] < 1 else np.inf
            bounded = min(max(abs(value) if size[at] else value, -clip), clip)
            values[at] = bounded - usual[at] if value == value else 0.0
        for at in range(count):
            before, total = mean[at], ended[at]
            shifted = max(total + _normality(values[at], before), 0.0)
            raised = (before if size[at] else abs(before)) > limit[at]
            ended[at] = (total if size[at] else shifted) if raised else 0.0
        for check in range(len(views)):  # The logarithm is slow, and few means need it.
            for at in range(width if sized[check] else 0):
                before = memory[0, check, at]
                if before > table[2, check, at]:
                    step = _normality_of_size(table[4, check, at], before, centre[check, at])
                    memory[1, check, at] = max(memory[1, check, at] + step, 0.0)
        for at in range(count):
            before, total = mean[at], ended[at]
            # Subnormal numbers would slow every later row.
            before = 0.0 if (total > ENDED) | (abs(before) < 1e-30) else before
            ended[at] = 0.0 if total > ENDED else total
            mean[at] = (1 - rate[at]) * before + rate[at] * values[at]
        for at in range(count):
            ratios[at] = abs(min(max(mean[at] * inverse[at], 0.0 if size[at] else -1e6), 1e6))
        top[:] = 0.0
        for check in range(len(views)):
            for at in range(width):
                ratio = table[5, check, at]
                top[at] = max(top[at], ratio)
                products[row, at] *= 1 + (ratio * ratio) * (ratio * ratio)
            for at in range(width if len(means) else 0):
                means[row, check, at] = memory[0, check, at]
        highest = 0.0
        for at in range(width):
            highest = max(highest, top[at])
        largest[row] = KNEE * highest
    return products, largest


@compiled(error_model="numpy")
def _normality(value: float, mean: float) -> float:
    """The log-likelihood ratio of a Gaussian of deviation 1, for a mean of 0 against ``mean``."""
    return mean * (mean / 2 - value)


@compiled(error_model="numpy")
def _normality_of_size(value: float, mean: float, usual: float) -> float:
    """The same for a residual's size less the ``usual`` one. A size is taken to be exponential."""
    return float(np.log1p(mean / usual) - (value + usual) * (1 / usual - 1 / (usual + mean)))


@compiled(error_model="numpy")
def weigh(logs: Array, divisor: float, counts: Array, rounded: Array, still: Array) -> None:
    """Turn the logarithms of the charts' products into each signal's evidence, in place.

    A deviation is added for each further time that a reading outlasts what is normal. ``counts``
    are its repeats, which a ``rounded`` one makes by itself. Either may have no rows.
    """
    for row in range(len(logs)):
        for at in range(len(still)):
            logs[row, at] /= divisor
        for at in range(len(still) if len(counts) else 0):
            if counts[row, at] > still[at] + 1 and not (len(rounded) and rounded[row, at] > 0):
                beyond = min(counts[row, at] / (still[at] + 1) - 1, CLIP)
                logs[row, at] += np.log1p((beyond / KNEE) ** 4)


@compiled(error_model="numpy")
def distances(
    values: Array,
    observed: Array,
    rounded: Array,
    limits: Array,
    drift: Array,
    moved_on: float,
    first: Array,
) -> Array:
    """[rows, signals], the distance from the training range over that which counts as far.

    Nobody knows how long after training a run begins. So an unsteady signal that begins up to
    ``moved_on`` times that far out may have drifted there, and counts from there as well.
    ``first`` remembers where, and is NaN at first. ``rounded`` may have no rows.
    """
    far = np.empty(values.shape)
    for at in range(len(first)):
        for row in range(len(values) if np.isnan(first[at]) else 0):
            if observed[row, at]:
                away = abs(values[row, at] - limits[0, at])
                drifted = drift[at] > 0 and limits[1, at] < away < moved_on * limits[1, at]
                first[at] = values[row, at] if drifted else limits[0, at]
                break
    for row in range(len(values)):
        for at in range(len(first)):
            distance = min(abs(values[row, at] - limits[0, at]), abs(values[row, at] - first[at]))
            distance -= rounded[row, at] if len(rounded) else 0.0
            far[row, at] = distance / limits[1, at] if observed[row, at] else 0.0
    return far


@compiled(error_model="numpy")
def raise_outliers(
    evidence: Array, z: Array, far: Array, record: Array, gap: float, least: float, weight: Array
) -> None:
    """In place, the evidence that is ``least`` once it has its ``weight``, wherever a reading is
    far out or one of the first views is ``gap`` times beyond its ``record``."""
    for row in range(len(evidence)):
        for at in range(len(weight)):
            outlying = far[row, at] > 1
            for view in range(len(record)):
                outlying |= abs(z[row, view, at]) > gap * record[view, at]
            if outlying:
                evidence[row, at] = max(evidence[row, at], least / weight[at])


@compiled(error_model="numpy")
def adapt(evidence: Array, drift: Array, rate: float, memory: Array) -> Array:
    """e / (1 + u + u^2), where u is ``drift`` times the running mean of e at ``rate``.

    What an unsteady signal has been saying for long is taken for its new normal.
    """
    adapted = np.empty(evidence.shape)
    for row in range(len(evidence)):
        for signal in range(len(drift)):
            value = evidence[row, signal] + 1e-30
            memory[signal] += rate * (value - memory[signal])
            usual = drift[signal] * memory[signal]
            adapted[row, signal] = value / (1 + usual + usual * usual)
    return adapted


@compiled()
def hold(z: Array, interval: Array, last: Array, left: Array) -> None:
    """Repeat, in place, a sparse signal's last residuals until its next reading is overdue."""
    for row in range(len(z)):
        for signal in range(len(interval)):
            if not np.isnan(z[row, 0, signal]):
                last[:, signal], left[signal] = z[row, :, signal], 2 * (interval[signal] - 1)
            elif left[signal] > 0:
                z[row, :, signal], left[signal] = last[:, signal], left[signal] - 1


@compiled(error_model="numpy")
def pool(
    whole: Array,
    adapted: Array,
    z: Array,
    far: Array,
    widening: Array,
    weight: Array,
    drift: Array,
    scale: Array,
    alarming: float,
    latched: Array,
    recent: Array,
    score: Array,
) -> None:
    """Fill in each row's ``score``, from the evidence before and after adaptation.

    In place, ``adapted`` becomes the signals' scores and ``whole`` their absorbed offsets. A sum
    of evidence over ``alarming`` is an alarm. ``latched`` remembers which signals are absorbed, and
    ``recent`` the running mean of the residual given the parents. ``widening`` may have no rows.
    """
    for row in range(len(whole)):
        total, unadapted, most, blank = 0.0, 0.0, 0.0, True
        for at in range(len(weight)):
            left, before = adapted[row, at] * weight[at], whole[row, at] * weight[at]
            # A reading never fades once it is so far out that no drift could explain it.
            if far[row, at] > max(drift[at], 1.0) * max(drift[at], 1.0):
                left = max(left, alarming * (1.01 + np.log(far[row, at])))
            adapted[row, at], whole[row, at] = left, before
            total, unadapted, most = total + left, unadapted + before, max(most, before)
            blank &= np.isnan(z[row, MECHANISM, at])
        score[row] = np.nan if blank else KNEE * np.sqrt(np.sqrt(total))

        quiet = total <= alarming < unadapted
        for at in range(len(weight)):
            residual = z[row, PARENTS, at] * scale[PARENTS, at]
            residual *= widening[row, at] if len(widening) else 1.0
            moved = recent[at] + (residual - recent[at]) * 2 / (OFFSET_SPAN + 1)
            recent[at] = moved if abs(residual) < np.inf else recent[at]
        for at in range(len(weight)):
            # A signal is absorbed if it would be in alarm alone, or would lead an alarm of many.
            left, before = adapted[row, at], whole[row, at]
            leads = (before > alarming) | (quiet & (before >= most / 2))
            absorbed = leads & (left < before) & (left <= alarming)
            # Once mostly faded it stays so until its score halves, or a weak offset would flicker.
            absorbed |= (latched[at] > 0) & (left < before / 2) & (before > alarming / 16)
            latched[at] = 1.0 if absorbed else 0.0
            whole[row, at] = recent[at] if absorbed & (left <= alarming) else 0.0
            adapted[row, at] = KNEE * np.sqrt(np.sqrt(left))
