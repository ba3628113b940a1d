"""Many tests at once give what each gives alone, which is held against tigramite elsewhere."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgad.discovery.correlation import Correlation
from cgad.discovery.parcorr import MatrixParCorr, TooManyTestsError

WIDTH = 8


def awkward(seed, rows, budget=np.inf):
    """Signal 1 copies 2, signal 3 is the sum of 4 and 5, and 6 never moves."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(WIDTH, WIDTH)) @ random.normal(size=(WIDTH, 200))
    values[1], values[3] = values[2], values[4] + values[5]
    matrix = np.corrcoef(values)
    matrix[6] = matrix[:, 6] = 0
    return MatrixParCorr(Correlation(matrix, rows, WIDTH), budget)


@given(st.integers(0, 999), st.integers(0, WIDTH - 1), st.sampled_from([4, 200]), st.integers(0, 6))
def test_many_tests_at_once_are_those_one_by_one(seed, target, rows, size):
    test, sources = awkward(seed, rows), [(at, 0) for at in range(WIDTH) if at != target]
    drawn = np.random.default_rng(seed).integers(WIDTH, size=(len(sources), size)).tolist()
    conditions = [[(at, 0) for at in own] for own in drawn]
    columns = np.array([test.columns(own) for own in conditions])
    found = test.run_tests(test.columns(sources), target, columns)
    expected = [
        test.run_test([source], [(target, 0)], list(dict.fromkeys(own)))[:2]
        for source, own in zip(sources, conditions, strict=True)
    ]
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-6)


def test_each_of_them_counts_against_the_budget():
    test, nothing = awkward(0, 200, budget=3), np.empty((2, 0), dtype=int)
    test.run_tests(np.array([1, 2]), 0, nothing)
    with pytest.raises(TooManyTestsError):
        test.run_tests(np.array([1, 2]), 0, nothing)
