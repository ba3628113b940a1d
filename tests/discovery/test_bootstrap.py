import numpy as np
import pytest
from scipy import stats

from cgad.core.series import Runs
from cgad.discovery.bootstrap import Bootstrap, block_counts
from cgad.discovery.orientation import negentropy
from cgad.discovery.problem import Problem


def bootstrap_of(values, most_rows=10**6):
    width = values.shape[1]
    problem = Problem(
        Runs.from_arrays([values]), np.arange(width), np.ones((width, width, 2), bool)
    )
    return Bootstrap(problem, most_rows)


def test_a_resample_has_the_covariance_of_its_rows(plant):
    bootstrap = bootstrap_of(plant[0], 1000)
    sample = bootstrap.sample([(0, 0), (1, 0), (0, 1)])
    assert sample.shape == (3, 1000) and bootstrap.rows[[0, -1]].tolist() == [1, 1499]
    for found, counts in zip(bootstrap.covariance(sample), block_counts(20, 0), strict=True):
        expected = np.cov(sample, fweights=counts.repeat(50).astype(int), ddof=0)
        assert found == pytest.approx(expected, abs=1e-8)


def test_the_spread_of_a_mean_allows_for_memory(simulate):
    bootstrap = bootstrap_of(simulate({(0, 0, 1): 0.8}, 1, rows=8000))
    means = bootstrap.mean(bootstrap.sample([(0, 0)]))
    assert means[1:].std() == pytest.approx(np.sqrt(1.8 / 0.2 / 8000), rel=0.35)


@pytest.mark.parametrize("law", [stats.norm(), stats.laplace(), stats.logistic(), stats.gamma(8)])
def test_negentropy_is_near_the_exact_one(law):
    values = law.ppf(np.linspace(0, 1, 20_003)[1:-1])
    bootstrap = bootstrap_of(np.random.default_rng(0).permutation(np.c_[values, -values]))
    exact = stats.norm(scale=law.std()).entropy() - law.entropy()
    found = negentropy(bootstrap, bootstrap.sample([(0, 0), (1, 0)]))[0]
    assert found == pytest.approx([exact, exact], rel=0.5, abs=1e-4)
