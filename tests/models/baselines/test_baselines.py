import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import EmpiricalCovariance
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest

from cgad.errors import DataError
from cgad.models.baselines.iforest import Forest


def mixed(rows, seed=0):
    mixing = np.random.default_rng(7).normal(size=(6, 6))
    return np.random.default_rng(seed).normal(size=(rows, 6)) @ mixing


@given(st.integers(2, 300), st.integers(1, 4), st.integers(0, 99), st.booleans())
def test_stored_forest_scores_as_scikit_learn(rows, width, seed, ties):
    points = np.random.default_rng(seed).normal(size=(rows + 50, width))
    points = points.round() if ties else points
    forest = Forest.load(Forest.fit(points[:rows], trees=5, seed=seed).state_dict())
    peer = IsolationForest(n_estimators=5, random_state=seed).fit(points[:rows])
    np.testing.assert_allclose(forest.score(points), -peer.score_samples(points), rtol=1e-12)


def test_forest_model_departs_from_scikit_learn_only_outside_the_training_range(
    fitted, evidence_of
):
    train = mixed(300)
    model = fitted(train, kind="iforest")
    truth = -IsolationForest(random_state=0).fit(train).score_samples(train)
    np.testing.assert_allclose(evidence_of(model, train).row, truth, atol=1e-6)
    assert evidence_of(model, train[:1] + np.eye(6)[0] * 10 * train[:, 0].std()).row[0] > 1


def test_mahalanobis_matches_scikit_learn(fitted, evidence_of):
    train, new = mixed(400), mixed(30, seed=1)
    evidence = evidence_of(fitted(train, kind="mahalanobis"), new)
    squared = EmpiricalCovariance().fit(train).mahalanobis(new) * 399 / 400
    np.testing.assert_allclose(evidence.row**2, squared)
    np.testing.assert_allclose(evidence.values[:, 0], (new - train.mean(0)) / train.std(0))


@pytest.mark.parametrize("floor", [0, 0.02])
def test_z_scores_match_their_definition(fitted, evidence_of, floor):
    levels = [0, 1, -500, 10, 1000, 0]
    train, new = mixed(400) + levels, mixed(30, seed=1) + levels
    z = np.abs(new - train.mean(0)) / np.maximum(train.std(0), floor * np.abs(train.mean(0)))
    for statistic, expected in {"max": z.max(1), "mean_square": (z**2).mean(1)}.items():
        model = fitted(train, kind="zscore", statistic=statistic, floor=floor)
        np.testing.assert_allclose(evidence_of(model, new).row, expected)


@pytest.mark.parametrize("lags", [0, 2])
def test_t2_and_q_match_scikit_learn(fitted, evidence_of, lags):
    train, new = mixed(400), mixed(30, seed=1)

    def stacked(values):
        values = (values - train.mean(0)) / train.std(0)
        return np.hstack([values[at : len(values) - lags + at] for at in range(lags + 1)])

    peer = PCA(0.95, svd_solver="full").fit(stacked(train))
    scores = peer.transform(stacked(new))
    truth = {
        "t2": (scores**2 / peer.explained_variance_).sum(1),
        "q": ((stacked(new) - peer.inverse_transform(scores)) ** 2).sum(1),
    }
    for statistic, expected in truth.items():
        row = evidence_of(fitted(train, kind="pca", lags=lags, statistic=statistic), new).row
        assert np.isnan(row[:lags]).all()
        np.testing.assert_allclose(row[lags:], expected)


@pytest.mark.parametrize("kind", ["pca", "mahalanobis"])
def test_twins_that_part_stand_out(fitted, evidence_of, kind):
    train = mixed(400)[:, [0, 0, 1]]
    new = train[:50].copy()
    new[-1, 0] += 0.5 * train[:, 0].std()
    row = evidence_of(fitted(train, kind=kind), new).row
    assert row[-1] > 5 * row[:-1].max()


def test_q_keeps_a_direction_to_measure(fitted, evidence_of):
    model = fitted(mixed(100)[:, :1], kind="pca", statistic="q")
    assert evidence_of(model, np.array([[100.0]])).row[0] > 100


def test_more_lags_than_rows_is_an_error(fitted):
    with pytest.raises(DataError, match="model.lags"):
        fitted(mixed(20), kind="pca", lags=30)
