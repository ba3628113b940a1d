"""The counterfactual against the truth: the same simulation without its fault."""

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.detector import pipeline_of
from cgad.report.backdrop import Backdrop, Question

FIRST, END = 300, 380


def chain(rows, seed, push=0.0):
    """a -> b -> c -> d. A push on b travels on."""
    noise = np.random.default_rng(seed).normal(size=(4, rows))
    b = noise[0] + 0.2 * noise[1]
    b[FIRST:END] += push
    c = np.roll(b, 1) + 0.2 * noise[2]
    return pd.DataFrame({"a": noise[0], "b": b, "c": c, "d": np.roll(c, 1) + 0.2 * noise[3]})


def answer(detector, new, broken, plotted):
    pipeline = pipeline_of(detector)
    backdrop = Backdrop(pipeline, "", pipeline.read(new, ordered=True), 0)
    normal = np.tile(np.arange(len(new))[:, None] < FIRST, new.shape[1])
    (found,) = backdrop.counterfactuals([Question(FIRST, END, broken, plotted)], normal)
    during = slice(FIRST - found.rows.start, END - found.rows.start)
    return [part[during] for part in found[1:]]


def links(*triples):
    return pd.DataFrame(triples, columns=["source", "target", "lag"])


@pytest.mark.parametrize("fault", ["process", "sensor"])
def test_the_band_holds_what_would_have_been_all_down_the_chain(fault):
    graph = links(("a", "b", 0), ("b", "c", 1), ("c", "d", 1))
    detector = cgad.Detector("fast", graph=graph).fit(chain(2000, 0))
    new = chain(500, 1, push=3.0 * (fault == "process"))
    new.loc[FIRST : END - 1, "b"] += 8000 * (fault == "sensor")
    expected, low, high = answer(detector, new, ["b"], ["b", "c", "d"])
    truth = chain(500, 1)[FIRST:END][["b", "c", "d"]].to_numpy()
    assert ((low < truth) & (truth < high)).mean() > 0.97
    assert (expected - truth).std(axis=0).max() < 0.45, "the signals' own deviation is 1"
    assert (high - low).max() < 2.7


def test_two_signals_that_explain_each_other_do_not_follow_their_common_fault():
    def pair(seed):
        common, *own = np.random.default_rng(seed).normal(size=(3, 1500))
        return pd.DataFrame({"a": common + 0.2 * own[0], "b": np.roll(common, 1) + 0.2 * own[1]})

    detector = cgad.Detector("fast", graph=links(("a", "b", 1), ("b", "a", 1))).fit(
        pair(0).rolling(20, min_periods=1).mean()
    )
    new = pair(1).rolling(20, min_periods=1).mean()
    new.loc[FIRST : END - 1] += 50
    expected, _, high = answer(detector, new, ["a"], ["a", "b"])
    assert np.abs(expected).max() < 1 and high.max() < 2


def test_a_signal_that_drifts_is_held_to_its_level_before():
    walk = np.random.default_rng(0).normal(size=3500).cumsum()
    detector = cgad.Detector("fast").fit(pd.DataFrame({"well": walk[:3000]}))
    new = pd.DataFrame({"well": walk[3000:] + 200})
    before = new["well"][FIRST - 1]
    new.loc[FIRST : END - 1, "well"] = 8000
    expected, low, high = answer(detector, new, ["well"], ["well"])
    assert np.abs(expected - before).max() < 10
    assert (high - low)[0] < (high - low)[-1]
