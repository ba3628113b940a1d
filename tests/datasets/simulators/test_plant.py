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
    for target in train:
        links = [link for link in simulation.graph.links if link.target == target]
        parents = np.column_stack([train[link.source].shift(link.lag) for link in links])[2:]
        fitted = np.linalg.lstsq(np.c_[parents, np.ones(len(parents))], train[target][2:])[0]
        assert fitted[:-1] == pytest.approx([link.weight for link in links], abs=0.03), target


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
    assert spreads == (kind == "intervention")
