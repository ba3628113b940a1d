import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from cgad.config.classical import GgmConfig
from cgad.models.ggm.refit import Refitter

STOCHASTIC = ["sgd", "scd", "sgld", "shotgun", "psgd"]


def problem(seed, features=30, rows=10):
    random = np.random.default_rng(seed)
    x = random.normal(size=(features, rows)) + 0.5 * random.normal(size=rows)
    y = 2 * x[0] - x[-1] + 0.3 * random.normal(size=rows)
    return x, y, random.uniform(0.2, 0.6, features)


def solve(x, y, weight, seen=None, seed=0, **settings):
    beta = np.zeros((1, len(x)))
    seen = np.ones(len(y), dtype=bool) if seen is None else seen
    Refitter(GgmConfig(**settings), seed).solve(x, y[None], seen[None], weight[None], beta)
    return beta[0]


def scikit_learn(x, y, weight):
    lasso = Lasso(1 / np.sqrt(len(y)), fit_intercept=False, tol=1e-12, max_iter=100_000)
    return lasso.fit(x.T / weight, y).coef_ / weight


def objective(x, y, weight, beta):
    return ((y - beta @ x) ** 2).sum() / 2 + np.sqrt(len(y)) * weight @ np.abs(beta)


@given(st.integers(0, 999), st.integers(1, 60), st.integers(2, 40))
def test_descent_reaches_the_objective_of_scikit_learn(seed, features, rows):
    case = problem(seed, features, rows)
    best = objective(*case, scikit_learn(*case))
    assert objective(*case, solve(*case)) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("solver", STOCHASTIC)
@pytest.mark.parametrize("seed", range(3))
def test_stochastic_solvers_approach_it(solver, seed):
    case = problem(seed)
    best = objective(*case, scikit_learn(*case))
    short, long = (
        objective(*case, solve(*case, solver=solver, passes=passes)) / best - 1
        for passes in (5, 100_000)
    )
    assert -1e-9 < long < min(0.01, short)


@pytest.mark.parametrize("solver", STOCHASTIC)
def test_the_seed_alone_decides_the_draws(solver):
    first, again, other = (solve(*problem(0), seed=s, solver=solver, passes=5) for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_shotgun_survives_identical_features():
    x, y, weight = problem(0)
    case = np.tile(x[0], (30, 1)), y, weight
    best = objective(*case, scikit_learn(*case))
    assert objective(*case, solve(*case, solver="shotgun", passes=1000)) < 1.01 * best


def test_a_target_leaves_out_its_gaps():
    x, y, weight = problem(0)
    seen = np.arange(10) % 4 > 0
    truth = scikit_learn(x[:, seen], y[seen], weight)
    np.testing.assert_allclose(solve(x, np.where(seen, y, 99), weight, seen), truth, atol=1e-4)
