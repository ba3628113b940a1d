import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from cgad.diagnosis.findings.fault_models import Residual, fit_faults, innovations, spells

ROWS, FIRST, END = 260, 90, 200


def normal(seed, memory):
    """A stationary autoregression whose innovations have the deviation 1."""
    shocks = np.random.default_rng(seed).normal(size=ROWS + 2000)
    return lfilter([1], [1, -memory], shocks)[-ROWS:]


def residual(values, memory, inputs=None, repeats=None):
    inputs = np.zeros((0, ROWS)) if inputs is None else inputs
    repeats = np.zeros(ROWS, dtype=bool) if repeats is None else repeats
    return Residual(values, np.ones(ROWS), memory, inputs, repeats, 0.01, FIRST + 5)


@given(st.integers(0, 2**32 - 1), st.floats(0, 0.99))
def test_an_offset_has_the_size_and_the_cost_of_generalised_least_squares(seed, memory):
    values, shape = normal(seed, memory), np.zeros(ROWS)
    shape[FIRST:END] = 1
    values += 40 * shape
    best = fit_faults(residual(values, memory))[0]
    lags = np.abs(np.subtract.outer(np.arange(ROWS), np.arange(ROWS)))
    precision = np.linalg.inv(memory**lags / (1 - memory**2))
    size = shape @ precision @ values / (shape @ precision @ shape)
    left = values - size * shape
    assert (best.kind, best.first, best.end) == ("offset", FIRST, END)
    assert best.cost <= left @ precision @ left + 5 * np.log(ROWS) + 1e-6
    assert best.size == pytest.approx(size, rel=0.02)
    e = innovations(residual(values, memory))
    assert e @ e == pytest.approx(values @ precision @ values)


@pytest.mark.parametrize("memory", [0, 0.6, 0.9])
@pytest.mark.parametrize("kind", ["offset", "drift", "spike", "noise", "stuck", "link", None])
def test_each_kind_is_told_nine_times_in_ten(kind, memory):
    told, scale = [], 1 / np.sqrt(1 - memory**2)
    for seed in range(20):
        values, parent = normal(seed, memory), normal(seed + 100, 0.8) * 0.6
        during, repeats = slice(FIRST, END), np.zeros(ROWS, dtype=bool)
        if kind == "stuck":
            values[during], repeats[FIRST + 1 : END] = values[FIRST], True
        elif kind == "spike":
            values[FIRST + 5] += 12 * scale
        elif kind:
            shape = {
                "offset": 1.2,
                "drift": np.linspace(0, 2, END - FIRST),
                "noise": normal(seed + 200, 0)[during],
                "link": parent[during],
            }[kind]
            values[during] += 5 * scale * shape
        told.append(fit_faults(residual(values, memory, parent[None], repeats))[0].kind)
    assert told.count(kind) >= 18, told


def test_noise_that_falls_is_noise_of_a_size_below_one():
    values = normal(0, 0)
    values[FIRST:END] *= 0.4
    best = fit_faults(residual(values, 0))[0]
    assert best.kind == "noise" and best.size == pytest.approx(0.4, rel=0.25)


def test_a_push_on_the_process_is_an_offset_of_the_size_that_it_settles_at():
    push = np.zeros(ROWS)
    push[FIRST:END] = 3
    best = fit_faults(residual(normal(0, 0.8) + lfilter([1], [1, -0.8], push), 0.8))[0]
    assert best.kind == "offset" and best.size == pytest.approx(15, rel=0.1)


def test_a_lesser_fault_elsewhere_does_not_stretch_the_window():
    values = normal(0, 0.99)
    values[20] += 300
    values[FIRST - 1 : END] += np.r_[4000, np.full(END - FIRST, 8000)]
    best = fit_faults(residual(values, 0.99))[0]
    assert (best.kind, best.end) == ("offset", END) and FIRST - best.first in (0, 1)


@given(st.lists(st.booleans(), max_size=30))
def test_spells_cover_the_mask_and_do_not_touch(mask):
    found = spells(np.array(mask, dtype=bool))
    assert [row for first, end in found for row in range(first, end)] == list(np.flatnonzero(mask))
    assert (np.diff(found.ravel()) > 0).all()
