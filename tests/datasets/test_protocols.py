"""The splits of the real data sets, against counts that their authors publish."""

import numpy as np

from cgad.datasets import DATASETS
from cgad.metrics.detection import segments


def test_tep(shared_data):
    (plant,) = DATASETS["tep"].load_all(shared_data)
    assert plant.train[0].shape == (500, 52)
    assert [int(test.labels.sum()) for test in plant.tests] == [0] + [800] * 21
    # Fault 4 is a step in the reactor's cooling water flow, from the 161st row.
    flow = plant.tests[4].data["XMV10"]
    assert flow.diff().idxmax() == plant.tests[4].labels.argmax() == 160


def test_cmapss(shared_data):
    (fleet,) = DATASETS["cmapss"].load_all(shared_data)
    assert len(fleet.tests) == 249 // 6
    assert len(fleet.train) <= 249 - 249 // 6
    for unit in fleet.tests:
        assert unit.data.shape[1] == 21
        assert unit.labels.sum() == unit.labels[-20:].sum() == 20
        assert (unit.evaluated & ~unit.labels).sum() == max(len(unit.data) - 131, 0)


def test_batadal(shared_data):
    (network,) = DATASETS["batadal"].load_all(shared_data)
    assert network.train[0].shape == (8761, 43)
    assert [len(segments(test.labels)) for test in network.tests] == [7, 7]


def test_skab(shared_data):
    experiments = list(DATASETS["skab"].load_all(shared_data))
    assert [one.train[0].shape for one in experiments] == [(400, 8)] * 34


def test_smd_incidents_are_its_labelled_events(shared_data):
    (test,) = DATASETS["smd"].load(shared_data, "machine-1-2").tests
    assert [[one.start, one.end] for one in test.incidents] == segments(test.labels).tolist()
    assert test.incidents[1].affected == (test.data.columns[17],)


def test_msl(shared_data):
    channels = list(DATASETS["msl"].load_all(shared_data))
    assert len(channels) == 27
    assert sum(len(channel.tests[0].data) for channel in channels) == 73_729


def test_petshop_links_run_towards_the_front_end(shared_data):
    metrics = list(DATASETS["petshop"].load_all(shared_data))
    assert sum(len(metric.tests) for metric in metrics) == 26
    links = metrics[0].graph.links
    assert "PetSite" in {link.target for link in links} - {link.source for link in links}
    assert {test.data.shape for test in metrics[0].tests} == {(5, 41)}


def test_causrca(shared_data):
    coolant = DATASETS["causrca"].load(shared_data, "coolant")
    first = coolant.tests[0]
    assert (len(coolant.train), len(first.data)) == (170, 181)
    assert first.incidents[0].causes == ("HP_Pump_Ok", "LT_Level_Ok")
    assert np.array_equal(first.data["HP_Pump_Ok"].iloc[[0, -1]], [1, 0])
