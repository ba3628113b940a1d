import numpy as np
import pytest

from cgad.datasets.simulators import simulate


def residuals(frame, graph):
    """What the paper's equation 6 leaves of each signal."""
    before, left = frame.shift(1), frame.copy()
    for link in graph.links:
        x = before[link.source]
        left[link.target] -= 0.3 * x * (link.source == link.target or 1 - 4 * np.exp(-(x**2) / 2))
    return left


def test_normal_rows_follow_the_graph():
    simulation = simulate("heppel", 0)
    assert (len(simulation.train), len(simulation.test)) == (7000, 3000)
    np.testing.assert_allclose(residuals(simulation.train, simulation.graph).std(), 0.1, rtol=0.05)


@pytest.mark.parametrize(
    ("anomaly", "signal", "spoils_next_row"),
    [("measurement", "x6", True), ("intervention", "x2", False), ("effect", "x5", False)],
)
def test_an_anomaly_breaks_one_mechanism_within_the_training_range(
    anomaly, signal, spoils_next_row
):
    simulation = simulate("heppel", 1, anomaly=anomaly)
    labels, left = simulation.labels, residuals(simulation.test, simulation.graph)
    assert labels.sum() == len(simulation.faults) == 300
    assert list(left.columns[left[labels].std() > 0.15]) == [signal]
    assert (left[np.roll(labels, 1) & ~labels].std().max() > 0.12) == spoils_next_row
    assert simulation.test[signal][labels].abs().max() <= simulation.train[signal].abs().max()
