import numpy as np
import pytest
from sklearn.linear_model import Lasso

SLOPES = {(i, i, 1): 0.5 for i in range(8)} | {(0, 1, 1): 0.6, (1, 2, 2): -0.5, (3, 7, 1): 0.3}


def test_bic_finds_the_support(simulate, links):
    found = links(simulate(SLOPES, 8), "granger_lasso")
    assert found >= SLOPES.keys()
    assert len(found) <= len(SLOPES) + 2


def test_a_fixed_penalty_gives_scikit_learns_coefficients(simulate, find):
    values = simulate(SLOPES, 8)
    table = np.c_[values[2:], values[1:-1], values[:-2]]
    table /= table.std(axis=0)
    expected = Lasso(alpha=0.02, tol=1e-12).fit(table[:, 8:], table[:, :8]).coef_
    found = np.zeros_like(expected)
    for source, target, lag, weight, _ in find(values, "granger_lasso", penalty=0.02).links:
        found[int(target), (lag - 1) * 8 + int(source)] = weight
    assert found == pytest.approx(expected, abs=1e-6)
