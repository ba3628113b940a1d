"""The options that no preset uses keep the promises too."""

from itertools import pairwise

import numpy as np
import pytest

from cgad.core.evidence import Evidence
from cgad.datasets.simulators import simulate
from cgad.models.registry import create_model

OPTIONS = [
    *(
        {"kind": "links", "memory": name, "window": 7}
        for name in ("window", "forgetting", "growing")
    ),
    {"kind": "links", "limit": "norm"},
    {"kind": "ggm", "score": "likelihood"},
    {"kind": "ggm", "trailing": 30, "tie": "neighbourhood"},
    {"kind": "ggm", "trailing": 30, "score": "likelihood"},
    *(
        {"kind": "ggm", "solver": name, "passes": 3, "penalty": 0.5}
        for name in ("cd", "sgd", "scd", "sgld", "shotgun", "psgd")
    ),
]


@pytest.mark.parametrize("settings", OPTIONS, ids=lambda one: "-".join(map(str, one.values())))
def test_a_loaded_model_on_chunks_gives_the_evidence_of_one_batch(fitted, evidence_of, settings):
    system = simulate("meli", seed=1, signals=3, rows=160)
    model = fitted(system.train, system.graph.links, **settings)
    new = system.test.mask(np.random.default_rng(0).random(system.test.shape) < 0.1)
    whole = evidence_of(model, new)
    assert np.isfinite(whole.values[-30:]).mean() > 0.8

    loaded, state = create_model(model.config, model.signals, model.graph), {}
    loaded.load(model.state_dict())
    cuts = [0, 1, 2, 3, 11, 12, 50, 51, 80]
    chunks = [evidence_of(loaded, new[a:b], state) for a, b in pairwise(cuts)]
    for name, part in Evidence.join(chunks).state_dict().items():
        np.testing.assert_allclose(part, whole.state_dict()[name], rtol=1e-6, atol=1e-9)
    assert len(state["values"]) <= model.history
