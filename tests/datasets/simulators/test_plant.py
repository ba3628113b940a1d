import numpy as np
import pandas as pd
import pytest

from cgad.datasets.simulators import plant, simulate


@pytest.fixture(scope="module")
def simulation():
    return simulate("plant", 0, train_rows=20_000)


def in_units(frame):
    return pd.DataFrame(
        {name: (frame[name] - level) / unit for name, (level, unit, *_) in plant.SIGNALS.items()}
    )


def test_regression_recovers_the_stated_graph(simulation):
    train = in_units(simulation.train)
    angle = 2 * np.pi * (train.index.hour * 60 + train.index.minute) / 1440
    for target in train:
        links = [link for link in simulation.graph.links if link.target == target]
        parents = pd.concat([train[link.source].shift(link.lag) for link in links], axis=1)
        parents = parents.ewm(alpha=1 / plant.TIME_CONSTANTS.get(target, 1), adjust=False).mean()
        inputs = np.c_[parents, np.cos(angle), np.sin(angle), np.ones(len(train))]
        *weights, cos, sin, _ = np.linalg.lstsq(inputs[400:], train[target][400:])[0]
        assert weights == pytest.approx([link.weight for link in links], abs=0.03), target
        amplitude, peak = plant.DAILY.get(target, (0, 0))
        assert abs(cos + 1j * sin - amplitude * np.exp(2j * np.pi * peak / 24)) < 0.02, target


def test_the_delay_of_the_true_graph_is_where_the_cross_correlation_peaks(simulation):
    source, target = (simulation.train[name] for name in plant.PIPE[:2])
    peak = np.argmax([target.corr(source.shift(lag)) for lag in range(60)])
    assert [link.lag for link in simulation.graph.links if link.target == target.name] == [peak]
    assert peak == 25


def test_the_faults_stay_where_the_manual_says():
    simulation = simulate("plant")
    assert [fault.start for fault in simulation.faults] == [144, 432, 720, 1008, 1296]
    assert simulation.test.index[144] == pd.Timestamp("2025-03-05 21:04")


def test_the_curved_link_is_curved(simulation):
    train = in_units(simulation.train)
    square, *_ = np.polyfit(train[plant.CURVED.source], train[plant.CURVED.target], 2)
    assert square == pytest.approx(plant.CURVATURE, abs=0.01)


def test_the_test_rows_follow_the_training_rows_minute_by_minute(simulation):
    index = simulation.train.index.append(simulation.test.index)
    assert set(index[1:] - index[:-1]) == {pd.Timedelta(minutes=1)}
    assert set(simulation.train["heater_on"]) == {0, 1}


@pytest.mark.parametrize("planted", plant.PLANTED, ids=lambda planted: planted[0])
def test_a_fault_changes_only_what_it_should(planted, monkeypatch):
    kind, signal, _ = planted
    monkeypatch.setattr(plant, "PLANTED", (planted,))
    faulty = simulate("plant", 1, train_rows=200)
    monkeypatch.setattr(plant, "PLANTED", (("none", signal, None),))
    changed = faulty.test != simulate("plant", 1, train_rows=200).test
    (fault,) = faulty.faults
    assert not changed.iloc[: fault.start].to_numpy().any()
    assert changed[signal][faulty.labels].mean() > 0.9
    spreads = changed.drop(columns=signal).to_numpy().any()
    assert spreads == (kind in ("intervention", "changed link"))
