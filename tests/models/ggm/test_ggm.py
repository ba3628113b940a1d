import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.linear_model import Lasso, LinearRegression

from cgad.core import notes
from cgad.datasets.simulators import simulate
from cgad.errors import DataError
from cgad.graph import Link
from cgad.models.ggm.refit import divergence


@pytest.fixture(scope="module")
def system():
    return simulate("qiu", seed=0, rows=300)


def test_divergence_is_the_larger_of_the_two_integrals():
    for variance, shift in [(0.5, 0.2), (9.0, -1.5)]:
        a, b = stats.norm(0, 1), stats.norm(shift, np.sqrt(variance))
        both = [
            integrate.quad(lambda x, p=p, q=q: p.pdf(x) * (p.logpdf(x) - q.logpdf(x)), -30, 30)[0]
            for p, q in [(a, b), (b, a)]
        ]
        assert divergence(1.0, variance, shift**2) == pytest.approx(max(both))


def test_an_exact_fit_has_a_finite_divergence():
    assert divergence(1.0, 0.0, 0.0) == divergence(1.0, 1e-3, 0.0) < 10


@pytest.mark.parametrize("tie", ["coefficients", "neighbourhood"])
def test_a_window_is_scored_as_scikit_learn_would(fitted, evidence_of, system, tie):
    model = fitted(system.train, system.graph.links, kind="ggm", tie=tie, penalty=1.0)
    score = evidence_of(model, system.test[:320]).excess[-1, 1] * model.limits["signals"][1]

    values = ((system.test[:320] - system.train.mean()) / system.train.std(ddof=0)).to_numpy()
    coefficient, centre, mean, noise = model.trained
    x = np.hstack([values[-10 - lag : -lag] for lag in (1, 2, 3)]) - centre
    y, normal = values[-10:, 1] - mean[1], coefficient[1]
    lasso = Lasso(noise[1] / np.sqrt(10), fit_intercept=False, tol=1e-12, max_iter=100_000)
    if tie == "coefficients":
        refit = normal + lasso.fit(x, y - x @ normal).coef_
    else:
        ease = np.where(normal != 0, 10, 1)
        refit = lasso.fit(x * ease, y).coef_ * ease
    variance = np.mean((y - x @ refit) ** 2) + 0.02**2
    truth = divergence(noise[1] ** 2, variance, np.mean((x @ (refit - normal)) ** 2))
    assert np.abs(refit - normal).max() > 0.05
    assert score == pytest.approx(truth, rel=1e-4)


def test_likelihood_is_that_of_the_regression(fitted, evidence_of, system):
    train, test = system.train[["x1"]], system.test[["x1"]]
    model = fitted(train, [Link("x1", "x1", 1)], kind="ggm", score="likelihood")
    scale = train.to_numpy().std()
    train, new = train.to_numpy() / scale, test.to_numpy() / scale
    peer = LinearRegression().fit(train[:-1], train[1:])
    noise = np.hypot(np.std(train[1:] - peer.predict(train[:-1]), ddof=2), 0.02)
    truth = -stats.norm.logpdf(new[1:], peer.predict(new[:-1]), noise)[:, 0]
    np.testing.assert_allclose(evidence_of(model, test).row[2:], truth[1:], rtol=1e-3)


@pytest.mark.parametrize("tie", ["coefficients", "neighbourhood"])
def test_changed_signals_and_links_stand_out(fitted, evidence_of, system, tie):
    model = fitted(system.train, system.graph.links, kind="ggm", tie=tie)
    evidence = evidence_of(model, system.test)
    assert 0.02 < (evidence.excess[10:300] > 1).mean() < 0.09
    assert set(np.argsort(-evidence.excess[300:].mean(axis=0))[:3]) == {0, 1, 2}
    strongest = model.links[np.argmax((evidence.links[300:] ** 2).mean(axis=0))]
    assert strongest[:3] in {fault.link[:3] for fault in system.faults}


def test_a_trailing_reference_takes_a_lasting_change_for_the_new_normal(fitted, evidence_of):
    system = simulate("meli", seed=0, signals=2, rows=1200, factor=-6)
    fixed, trailing = (
        evidence_of(
            fitted(system.train, system.graph.links, kind="ggm", trailing=rows), system.test
        )
        for rows in (0, 100)
    )
    assert np.isnan(trailing.excess[:110]).all()
    alarm = trailing.excess[:, 1] > 1
    assert alarm[112:300].mean() < 0.2 < 0.7 < alarm[302:312].mean()
    assert alarm[450:].mean() < 0.2 < 0.7 < (fixed.excess[450:, 1] > 1).mean()


def test_a_reference_longer_than_the_data_is_an_error(fitted, system):
    with pytest.raises(DataError, match="long enough"):
        fitted(system.train, system.graph.links, kind="ggm", trailing=500)


def test_same_row_links_are_left_out_with_a_note(fitted, system):
    with notes.collect() as said:
        model = fitted(system.train, [Link("x1", "x2", 0)], kind="ggm")
    assert "same-row" in said[0]
    assert not model.trained.coefficient.any()
