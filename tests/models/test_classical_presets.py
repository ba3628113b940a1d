"""What the papers promise, through the public interface."""

import pytest

import cgad
from cgad.datasets import DATASETS
from cgad.datasets.simulators import simulate


@pytest.mark.parametrize("seed", range(3))
def test_links_names_the_changed_link_first(seed):
    system = simulate("meli", seed=seed, factor=-1)
    (fault,) = system.faults
    why = cgad.Detector("links").fit(system.train).explain(system.test, fault.start, fault.end)
    assert tuple(why.links.iloc[0][["source", "target", "lag"]]) == fault.link[:3]
    assert why.causes.index[0] == fault.signal


@pytest.mark.parametrize("preset", ["ggm-n", "ggm-c"])
def test_ggm_follows_the_cooling_water_fault_of_tep(shared_data, preset):
    (plant,) = DATASETS["tep"].load_all(shared_data)
    (test,) = (one for one in plant.tests if one.name == "d04")
    result = cgad.Detector(preset, {"threshold.kind": "paper"}).fit(plant.train).score(test.data)
    alarm = result.signals["XMV10"] > result.threshold
    assert alarm[:160].mean() < 0.1 < 0.99 < alarm[160:].mean()
    assert result.signals[160:].mean().idxmax() == "XMV10"
