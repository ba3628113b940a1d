"""Planted faults, through the public interface."""

from dataclasses import astuple
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cgad
from cgad.config.diagnosis import Ingredient
from cgad.datasets import DATASETS
from cgad.datasets.simulators import simulate

ORIGIN = {"diagnosis.kind": "origin"}
START, END = 200, 240
CHAIN = pd.DataFrame(
    [("source", "middle", 1), ("middle", "end", 1)], columns=["source", "target", "lag"]
)


def chain(seed, rows=300, push=0.0):
    """source -> middle -> end, each link precise and a row late, and a bystander.

    ``push`` is an intervention on the source.
    """
    values = np.random.default_rng(seed).normal(size=(rows, 4)) * [1, 0.1, 0.05, 1]
    values[START:END, 0] += push
    values[1:, 1] += values[:-1, 0]
    values[1:, 2] += values[:-1, 1]
    return pd.DataFrame(values, columns=["source", "middle", "end", "bystander"])


def shifted(frame, signal, by, start=START, end=END):
    frame.loc[start : end - 1, signal] += by
    return frame


def trained(normal, graph=None, without=(), **settings):
    config = ORIGIN | {"diagnosis.without": without} | settings
    return cgad.Detector("fast", config, graph).fit(normal)


def first(detector, data, start=START, end=END, target=None):
    causes = detector.explain(data, start, end, target).causes
    assert causes.iloc[0] > causes.iloc[1]
    return causes.index[0]


@pytest.fixture(scope="module")
def detector():
    return trained(chain(0, 2000), CHAIN)


def test_the_cause_is_first_in_nine_of_ten_simulated_faults():
    """For each kind of fault on the true graph, and over all kinds on a discovered one.

    Interventions alone can fall short there, since the wrong direction of a link misleads.
    """
    hits = []
    for seed, relation in enumerate(["linear", "nonlinear"] * 4, start=100):
        simulations = [
            simulate("yang", seed, relation=relation, anomaly=anomaly, rows=4000)
            for anomaly in ("measurement", "intervention", "effect")
        ]
        for graph in (simulations[0].graph, None):
            detector = trained(simulations[0].train, graph)
            hits += [
                (graph is not None, kind, first(detector, simulation.test, start, end) == signal)
                for simulation in simulations
                for start, end, kind, signal, _ in map(astuple, simulation.faults)
            ]
    shares = pd.DataFrame(hits, columns=["given", "kind", "hit"]).groupby(["given", "kind"]).hit
    assert shares.mean()[True].min() >= 0.9
    assert shares.mean()[False].mean() >= 0.9


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_plant_s_faults_are_named_with_a_discovered_graph(seed):
    simulation = simulate("plant", seed)
    detector = trained(simulation.train)
    for fault in simulation.faults:
        why = detector.explain(simulation.test, fault.start, fault.end)
        assert why.causes.index[0] == fault.signal, fault.kind
        if fault.link:
            assert tuple(why.links.iloc[0])[:3] == fault.link[:3]
        elif fault.kind != "stuck sensor":
            assert why.links.empty, fault.kind


def test_a_failed_sensor_outranks_the_child_whose_residual_it_spoils(detector):
    data = shifted(chain(1), "source", 2.5)
    assert first(detector, data) == "source"


def test_a_parent_is_not_blamed_for_its_child_s_own_fault(detector):
    assert first(detector, shifted(chain(1), "end", 1.0)) == "end"


def test_followers_are_affected_but_are_no_causes(detector):
    why = detector.explain(chain(1, push=10), START, END)
    assert why.causes["source"] > 5 * why.causes.drop("source").max()
    assert set(why.affected.index[why.affected > 3]) == {"source", "middle", "end"}


def test_without_links_the_signal_that_moved_first_is_the_cause():
    data = shifted(shifted(chain(1), "source", 12), "bystander", 16, START + 5)
    none = {"discovery.kind": "none"}
    assert first(trained(chain(0, 2000), **none), data) == "source"


def test_five_rows_are_enough(detector):
    rows = chain(1, push=8)[START - 1 : START + 4]
    assert first(detector, rows, None, None) == "source"


@pytest.mark.parametrize(("rows", "at"), [(5000, 3000), (20_000, 4094), (20_000, 19_995)])
def test_a_short_fault_is_found_in_a_long_file(detector, rows, at):
    data = shifted(chain(1, rows), "middle", 2, at, at + 5)
    assert first(detector, data, None, None) == "middle"


def test_a_stretch_may_begin_long_after_the_fault(detector):
    why = detector.explain(shifted(chain(1), "middle", 8, 50, 300), START, END)
    assert why.causes.index[0] == why.affected.index[0] == "middle"


def test_a_shift_too_small_to_show_in_a_few_rows_is_named_when_its_alarm_opens(detector):
    data = shifted(chain(1, 600), "end", 0.07, 100, 600)
    opens = next(event.start for event in detector.score(data).events if event.start > 100)
    why = detector.explain(data, opens, opens + 1)
    assert why.causes.index[0] == why.affected.index[0] == "end"


def test_gaps_and_a_dead_sensor_on_the_way_do_not_mislead(detector):
    data = chain(1, push=8).assign(middle=np.nan)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.15)
    assert set(detector.explain(data, START, END).causes.index[:2]) == {"source", "end"}
    data = shifted(chain(1), "bystander", 6)
    assert first(detector, data.mask(np.random.default_rng(0).random(data.shape) < 0.15)) == (
        "bystander"
    )


@pytest.mark.parametrize("signal", ["bystander", "source"])
def test_a_stuck_sensor_is_named_with_or_without_children(detector, signal):
    data = chain(1)
    data.loc[START:END, signal] = 0.1
    why = detector.explain(data, START, END)
    assert why.causes.index[0] == why.affected.index[0] == signal


def test_a_stuck_sensor_outranks_its_child_within_twenty_rows(detector):
    data = chain(1)
    data.loc[START:END, "source"] = 0.1
    assert first(detector, data, START, START + 20) == "source"


def test_a_link_that_is_slightly_off_all_along_is_not_listed_for_another_fault(detector):
    data = chain(1).assign(end=lambda frame: 1.3 * frame["end"])
    assert detector.explain(data).links["target"].tolist() == ["end"]
    assert detector.explain(shifted(data, "bystander", 1e4)).links.empty


def test_only_the_target_and_its_ancestors_can_be_causes(detector):
    data = shifted(chain(1, push=8), "bystander", 1000)
    assert first(detector, data) == "bystander"
    why = detector.explain(data, START, END, "middle")
    assert why.causes.index[:2].tolist() == ["source", "middle"]
    assert (why.causes[["end", "bystander"]] == 0).all()
    assert why.affected.index[0] == "bystander"


def switches(rows):
    """A valve that follows its command, now and then a row late, and flags that never move."""
    command = np.arange(rows) // 25 % 2
    valve = np.where(np.arange(rows) % 100 == 0, np.roll(command, 1), command)
    return pd.DataFrame({"command": command, "valve": valve, "ok": 1, "pump": 1, "log": np.nan})


def test_binary_constant_and_empty_signals():
    graph = pd.DataFrame({"source": ["command", "ok"], "target": ["valve", "pump"], "lag": 0})
    detector = trained(switches(4000), graph)
    jammed, tripped = switches(300), switches(300)
    jammed.loc[225:, "valve"] = 0
    tripped.loc[250:, ["ok", "pump"]] = 0
    assert first(detector, jammed, None, None) == "valve"
    assert first(detector, tripped, None, None) == "ok"
    why = detector.explain(tripped.assign(log=7.0), 299, 300, "log")
    assert why.causes.index[0] == "log"
    assert np.isfinite([why.causes, why.affected]).all()


def test_neither_column_order_nor_units_nor_saving_matter(detector, tmp_path):
    def recast(frame):
        return (frame * [1e-9, 3.0, 1e12, 7.0]).iloc[:, ::-1]

    data = shifted(chain(1, push=4), "end", 1)
    trained(recast(chain(0, 2000)), CHAIN).save(tmp_path / "model")
    ours = detector.explain(data, START, END)
    theirs = cgad.Detector.load(tmp_path / "model").explain(recast(data), START, END)
    pd.testing.assert_series_equal(ours.causes, theirs.causes)
    pd.testing.assert_series_equal(ours.affected, theirs.affected)


def test_a_huge_value_gives_finite_strengths(detector):
    why = detector.explain(shifted(chain(1), "middle", 1e300), START, END)
    assert why.causes.index[0] == "middle"
    assert np.isfinite([why.causes, why.affected]).all()


@pytest.mark.parametrize("start", [0, 160, 500])
def test_the_cooling_water_valve_is_behind_the_plant_benchmark_s_fault_4(shared_data, start):
    plant = DATASETS["tep"].load(shared_data, "tep")
    why = trained(plant.train).explain(plant.tests[4].data, start)
    assert "XMV10" in why.causes.index[:3]


def test_after_calibrating_a_new_level_is_no_cause():
    def moved(seed, rows):
        return shifted(chain(seed, rows), "bystander", 30, 0, rows)

    detector = trained(chain(0, 2000), CHAIN).calibrate(moved(2, 2000))
    assert first(detector, shifted(moved(1, 300), "end", 0.3, 5, 45), 5, 45) == "end"


def drift(random, memory, rows):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=rows + 500))[500:]


@pytest.mark.parametrize("seed", range(4))
def test_a_gauge_that_hardly_moved_loses_to_a_load_that_leaps(seed):
    random = np.random.default_rng(seed)
    steps = np.cumsum(np.isin(np.arange(500), random.choice(250, 1 + seed, replace=False)))
    data = pd.DataFrame({"cpu": 5 + drift(random, 0.6, 500), "memory": 2e8 + 4096.0 * steps})
    data.iloc[250:] += [random.uniform(40, 200), random.choice([-2e7, 2e7])]
    assert first(trained(data[:250]), data[250:], None, None) == "cpu"


def test_a_spike_of_a_heavy_tailed_bystander_loses_to_a_smaller_lasting_shift():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.standard_t(1.5, size=(1300, 30))).add_prefix("bursty")
    data["steady"] = random.normal(size=1300)
    data.loc[1200:, "steady"] += 12
    data.loc[1202, "bursty0"] = 2000
    assert first(trained(data[:1000]), data, 1200, 1205) == "steady"


@pytest.mark.parametrize("factor", [0.5, 1.6])
def test_noise_that_falls_or_rises_is_named(detector, factor):
    data = chain(3, 1000)
    data.loc[200:, "bystander"] *= factor
    assert first(detector, data, 200, 1000) == "bystander"


@pytest.mark.parametrize(("delay", "cause"), [(4, "limit"), (-10, "end")])
def test_a_setting_that_never_moved_is_the_cause_if_it_moves_first(delay, cause):
    data = shifted(chain(1).assign(limit=80.0), "limit", -20, end=300)
    shifted(data, "end", 2, START + delay, 300)
    detector = trained(chain(0, 2000).assign(limit=80.0))
    assert first(detector, data, START - 20, 300) == cause


def test_an_unoriented_link_that_points_the_wrong_way_does_not_mislead():
    def pair(seed, push):
        cause, noise = np.random.default_rng(seed).normal(size=(2, 1000))
        cause[START:END] += push
        return pd.DataFrame({"cause": cause, "effect": cause + 0.7 * noise})

    graph = cgad.Graph(["cause", "effect"], [("effect", "cause", 0, 1.0, False)])
    assert first(trained(pair(0, 0), graph), pair(1, 10)) == "cause"


def test_strengths_do_not_depend_on_an_offset(detector):
    data, offsets = shifted(chain(1, push=4), "end", 1), [273.15, -40, 1000, 5]
    moved = trained(chain(0, 2000) + offsets, CHAIN).explain(data + offsets, START, END)
    ours = detector.explain(data, START, END).causes
    pd.testing.assert_series_equal(ours, moved.causes[ours.index], atol=1e-3, rtol=1e-3)


def test_every_ingredient_can_be_left_out():
    data, normal = shifted(chain(1), "bystander", 20), chain(0, 400)
    for ingredient in get_args(Ingredient):
        assert first(trained(normal, CHAIN, [ingredient]), data) == "bystander", ingredient


@pytest.mark.parametrize("kind", ["dead time", "slow response", "growing noise"])
def test_a_mere_shift_changes_no_link_of_a_mechanism_that_is_not_plain(kind):
    random = np.random.default_rng(0)
    load, noise = drift(random, 0.95, 5000), 0.1 * random.normal(size=5000)
    follower = {
        "dead time": np.roll(load, 90) + noise,
        "slow response": 3 * lfilter([0.02], [1, -0.98], load) + noise,
        "growing noise": load + noise * np.exp(load / 2),
    }[kind]
    data = shifted(pd.DataFrame({"load": load, "follower": follower}), "follower", 1.5, 4500, 4800)
    why = trained(data[:4000]).explain(data[4000:], 500, 800)
    assert why.causes.index[0] == "follower"
    assert why.links.empty


def test_a_new_fault_outranks_a_larger_one_that_has_long_been_in_alarm(detector):
    new = shifted(chain(1), "bystander", 40, start=START - 70)
    assert detector.score(new).alarm[START - 64 : START].all()
    assert first(detector, new) == "bystander"
    assert first(detector, shifted(new, "end", 1)) == "end"


def test_a_parent_inherits_as_far_as_its_link_is_sure():
    def source_over_middle(confidence):
        graph = cgad.Graph(["source", "middle"], [("source", "middle", 1, 1.0, True, confidence)])
        causes = trained(chain(0, 2000), graph).explain(chain(1, push=12), START, END).causes
        return causes["source"] / causes["middle"]

    assert source_over_middle(1) > 2 * source_over_middle(0.5) > 2 * source_over_middle(0)


def test_signals_of_a_component_that_move_together_outrank_a_lone_one():
    def first_of(**settings):
        rows = np.random.default_rng(0).normal(size=(2300, 4))
        rows[2200:] += [30, 28, 26, 38]
        table = pd.DataFrame(rows, columns=["cart_cpu", "cart_memory", "cart_latency", "mail_cpu"])
        return first(trained(table[:2000], **settings), table[2000:])

    assert first_of() == "mail_cpu"
    assert first_of(**{"diagnosis.components": "^([^_]+)_"}).startswith("cart")
