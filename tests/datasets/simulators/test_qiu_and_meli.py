import numpy as np
import pytest

from cgad.datasets.simulators import simulate


def fitted_weights(frame):
    """{(source, target, lag): weight} by least squares on three lags of all signals."""
    values = frame.to_numpy()
    lagged = np.hstack([values[3 - lag : -lag] for lag in (1, 2, 3)])
    weights = np.linalg.lstsq(lagged, values[3:])[0].reshape(3, values.shape[1], -1)
    return {
        (frame.columns[i], frame.columns[j], k + 1): w for (k, i, j), w in np.ndenumerate(weights)
    }


@pytest.mark.parametrize(("name", "rows"), [("qiu", 4000), ("meli", 12_000)])
def test_the_rows_follow_the_graph_and_only_the_named_links_change(name, rows):
    system = simulate(name, seed=3, rows=rows)
    truth = {link[:3]: link.weight for link in system.graph.links}
    before = fitted_weights(system.test[~system.labels])
    after = fitted_weights(system.test[system.labels])
    assert max(abs(weight - truth.get(link, 0)) for link, weight in before.items()) < 0.1
    changed = {link for link in before if abs(after[link] - before[link]) > 0.2}
    assert changed == {fault.link[:3] for fault in system.faults}


def test_a_factor_of_one_plants_nothing():
    system = simulate("meli", factor=1)
    assert not system.faults
    assert not system.labels.any()
