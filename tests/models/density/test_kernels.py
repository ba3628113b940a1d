import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from cgad.models.density.inputs import thin
from cgad.models.density.kernels import ConditionalKde, reference_bandwidth
from cgad.models.density.tail import Tail


def test_conditional_kde_is_that_of_statsmodels():
    reference = pytest.importorskip("statsmodels.nonparametric.kernel_density")
    random = np.random.default_rng(0)
    sample, queries = np.split(random.normal(size=(340, 3)) @ random.normal(size=(3, 3)), [300])
    peer = reference.KDEMultivariateConditional(
        sample[:, 2:], sample[:, :2], "c", "cc", bw="normal_reference"
    )
    surprise, _ = ConditionalKde(sample, reference_bandwidth(sample))(queries)
    np.testing.assert_allclose(np.exp(-surprise), peer.pdf(queries[:, 2:], queries[:, :2]))


@given(st.integers(0, 3), st.floats(0, 3), st.integers(0, 100))
def test_conditional_kde_holds_where_every_kernel_underflows(parents, distance, seed):
    random = np.random.default_rng(seed)
    sample = random.normal(size=(50, parents + 1))
    queries = random.normal(size=(9, parents + 1)) * 10**distance
    logs = stats.norm.logpdf(queries[:, None], sample, 0.3)
    weights = special.log_softmax(logs[..., :-1].sum(axis=2), axis=1)
    surprise, mean = ConditionalKde(sample, np.full(parents + 1, 0.3))(queries)
    truth = -special.logsumexp(weights + logs[..., -1], axis=1)
    np.testing.assert_allclose(surprise, truth, rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(mean, np.exp(weights) @ sample[:, -1], atol=1e-6)


def test_the_kde_baseline_is_that_of_scikit_learn(fit, evidence_of):
    from sklearn.neighbors import KernelDensity

    rows = np.random.default_rng(0).normal(size=(200, 3))
    model, job = fit({"kind": "kde"}, rows)
    peer = KernelDensity(bandwidth="scott").fit(job.data.values[:150])
    np.testing.assert_allclose(evidence_of(model, rows).row, -peer.score_samples(job.data.values))


def test_tail_probabilities_follow_the_gaussian_within_the_sample_and_beyond():
    tail = Tail.fit(np.random.default_rng(0).normal(size=(20_000, 1)) ** 2 / 2)
    z = np.array([1.5, 2, 3, 5, 10, 100])
    np.testing.assert_allclose(
        tail(z[:, None] ** 2 / 2)[:, 0], -np.log(2) - stats.norm.logsf(z), rtol=0.2
    )


@given(st.lists(st.sampled_from([0.0, 1.0, 1e-12, -3.0, 1e9, np.nan]), min_size=1, max_size=60))
def test_the_tail_rises_gently_whatever_the_ties(scores):
    grid = np.linspace(-5, 50, 500)
    surprise = Tail.fit(np.array(scores)[:, None])(grid[:, None])[:, 0]
    assert surprise.min() >= 0
    assert (np.diff(surprise) >= 0).all() and (np.diff(surprise) <= 2.001 * np.diff(grid)).all()


def test_thinning_does_not_lock_onto_a_cycle():
    rows = thin(np.arange(24_000), 1000)
    assert len(set(rows)) == 1000 and np.bincount(rows % 24, minlength=24).min() > 30
