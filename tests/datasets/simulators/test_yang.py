import networkx as nx
import numpy as np
import pytest

from cgad.datasets.simulators import simulate, yang


def misfits(simulation, relation):
    """Rows by driven signals: True where a signal is further from its equation than its noise."""
    left = simulation.test.copy()
    inputs = simulation.test if relation == "linear" else np.tanh(simulation.test)
    for link in simulation.graph.links:
        left[link.target] -= link.weight * inputs[link.source]
    driven = sorted({link.target for link in simulation.graph.links})
    return left[driven].abs() > yang.CHILD_NOISE + 1e-9


@pytest.mark.parametrize("relation", ["linear", "nonlinear"])
@pytest.mark.parametrize("anomaly", ["measurement", "intervention", "effect"])
def test_equations_break_only_where_the_anomaly_says(relation, anomaly):
    simulation = simulate("yang", 3, relation=relation, anomaly=anomaly, rows=8000)
    graph = nx.DiGraph(link[:2] for link in simulation.graph.links)
    graph.add_nodes_from(simulation.graph.signals)
    broken = misfits(simulation, relation)
    assert nx.is_directed_acyclic_graph(graph)
    assert simulation.labels.mean() == pytest.approx(0.1, abs=0.02)
    assert not broken[~simulation.labels].to_numpy().any()
    own = contaminated = 0
    for fault in simulation.faults:
        found = set(broken.columns[broken.iloc[fault.start : fault.end].any()])
        assert found <= {fault.signal, *graph[fault.signal]}
        assert anomaly != "effect" or not graph[fault.signal]
        own += fault.signal in found
        contaminated += bool(found - {fault.signal})
    assert own > 0
    assert (contaminated > 0) == (anomaly == "measurement")


def test_noise_falls_on_the_first_training_rows_only():
    clean, noisy = (simulate("yang", 0, rows=2000, noisy_share=share) for share in (0, 0.2))
    assert (clean.train != noisy.train).all(axis=1).tolist() == [True] * 200 + [False] * 800
    assert clean.test.equals(noisy.test)


@pytest.mark.parametrize("edge_probability", [0, 1])
def test_the_smallest_simulation_still_has_a_fault(edge_probability):
    simulation = simulate("yang", 0, signals=2, rows=400, edge_probability=edge_probability)
    assert simulation.labels.any()
    assert len(simulation.graph.links) == edge_probability
