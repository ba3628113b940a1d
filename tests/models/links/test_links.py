import numpy as np
import pandas as pd
import pytest

from cgad.core import notes
from cgad.datasets.simulators import simulate
from cgad.graph import Link

PARENTS = [Link("a", "c", 2), Link("b", "c", 0), Link("c", "c", 1)]


def rows(count, seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(count, 3)), columns=list("abc"))


@pytest.mark.parametrize("memory", ["window", "forgetting", "growing"])
def test_running_sums_equal_a_weighted_refit(fitted, evidence_of, memory):
    train, new = rows(200, 0), rows(137, 1)
    new.loc[[60, 130], "c"] = np.nan
    model = fitted(train, PARENTS, kind="links", memory=memory, window=20, limit="norm")
    changes = evidence_of(model, new).links[-1] * model.limits["broken"][3:]

    def design(frame):
        values = ((frame - train.mean()) / train.std(ddof=0)).fillna(0).to_numpy()
        parents = [np.ones(len(values) - 2), values[:-2, 0], values[2:, 1], values[1:-1, 2]]
        return np.column_stack(parents), values[2:, 2]

    (x0, y0), (x, y) = design(train), design(new)
    normal = np.linalg.lstsq(x0, y0)[0]
    age = np.arange(len(y))[::-1]
    weight = {"window": age < 20, "forgetting": (19 / 21) ** age, "growing": age >= 0}[memory]
    weight = weight * new["c"].notna().to_numpy()[2:]
    # The training rows together weigh as much as one row per coefficient.
    weight = np.append(weight, np.full(len(y0), 4 / len(y0)))
    root = np.sqrt(weight)
    refit = np.linalg.lstsq(np.vstack([x, x0]) * root[:, None], np.append(y, y0) * root)[0]
    np.testing.assert_allclose(changes, np.abs(refit - normal)[1:], atol=1e-4)


def test_the_papers_threshold_is_the_norm_of_the_normal_changes(fitted, evidence_of):
    train = rows(1500, 0)
    model = fitted(train, PARENTS, kind="links", memory="growing", limit="norm")
    np.testing.assert_allclose(np.nansum(evidence_of(model, train).links ** 2, axis=0), 1)


@pytest.mark.parametrize("memory", ["window", "forgetting", "growing"])
def test_the_changed_link_breaks_and_no_other(fitted, evidence_of, memory):
    system = simulate("meli", seed=0)
    settings = {"memory": memory, "window": 150, "drop_weak": False}
    model = fitted(system.train, system.graph.links, kind="links", **settings)
    broken = evidence_of(model, system.test).links > 1
    assert broken[:500].mean() < 0.001
    named = [model.links[at] for at in np.flatnonzero(broken[800:].mean(axis=0) > 0.5)]
    assert named == [system.faults[0].link]


def test_a_window_forgets_a_huge_outlier(fitted, evidence_of):
    model, new = fitted(rows(200, 0), PARENTS, kind="links", window=20), rows(100, 1)
    clean = evidence_of(model, new).links
    new.loc[10, "a"] = 1e200
    contaminated = evidence_of(model, new).links
    assert np.isfinite(contaminated[2:]).all()
    np.testing.assert_allclose(contaminated[60:], clean[60:], atol=1e-12)


def test_a_signal_without_links_can_raise_an_alarm(fitted, evidence_of):
    new = rows(200, 1)
    new.loc[100:, "a"] += 3
    excess = evidence_of(fitted(rows(500, 0), kind="links"), new).excess
    assert excess[:100].max() < 1 < excess[120:, 0].min()


def test_weak_links_are_dropped(fitted):
    links = [Link("a", "b", 1, -0.6), Link("a", "c", 1, 0.1), Link("b", "c", 1, 0.5)]
    assert fitted(rows(100, 0), links, kind="links").links == [links[0], links[2]]
    assert fitted(rows(100, 0), links, kind="links", drop_weak=False).links == links


def test_nearly_constant_signals_lose_their_links_only_when_asked(fitted):
    train = rows(100, 0) + np.array([-1000, 50, 0])
    assert fitted(train, PARENTS, kind="links").links == PARENTS
    with notes.collect() as said:
        assert fitted(train, PARENTS, kind="links", drop_steady=True).links == PARENTS[1:]
    assert "'a'" in said[0]
