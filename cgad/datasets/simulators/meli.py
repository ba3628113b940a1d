"""A linear system in which one link changes, the kind of fault that Meli (2024) looks for.

Each signal depends on its own last value and on one or two signals before it in the list.

Reference:
    D. Meli, "Explainable Online Unsupervised Anomaly Detection for Cyber-Physical Systems via
    Causal Discovery from Time Series", IEEE International Conference on Automation Science and
    Engineering (CASE), 2024, pp. 4120-4125.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from cgad.datasets.simulators import Simulation
from cgad.datasets.simulators.qiu import switching_system
from cgad.graph import Link


def simulate(
    seed: int,
    signals: Annotated[int, Field(ge=2, le=100)] = 8,
    rows: Annotated[int, Field(ge=40, le=1_000_000)] = 2000,
    factor: Annotated[float, Field(ge=-10, le=10)] = 0.0,
) -> Simulation:
    """``rows`` to train on and half as many to test on.

    Halfway through the test, one link between two signals is multiplied by ``factor``.
    """
    random = np.random.default_rng(seed)
    names = [f"x{at}" for at in range(signals)]
    own = [Link(name, name, 1, random.uniform(0.2, 0.6)) for name in names]
    links = []
    for target in range(1, signals):
        for source in random.permutation(target)[: random.integers(1, 3)]:
            weight = float(random.choice([-1, 1]) * random.uniform(0.3, 0.7))
            links.append(Link(names[source], names[target], int(random.integers(1, 3)), weight))
    changed = list(links)
    at = random.integers(len(links))
    changed[at] = links[at]._replace(weight=factor * links[at].weight)
    return switching_system(random, names, own + links, own + changed, (rows, rows // 4, rows // 4))
