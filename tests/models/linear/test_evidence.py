import numpy as np
import pytest

from cgad.core.series import Rows
from cgad.models.linear.mechanisms import Mechanisms
from cgad.models.linear.noise import EXPECTED, NONE, Noise
from cgad.stats.stacked import StackedRegressions


def mechanisms(random, width=3):
    count = 4 * width
    variables = random.integers(0, [width, 3], (count, 3, 2))
    variables[:, 0] = np.c_[np.arange(count) % width, np.zeros(count)]
    roots = random.normal(size=(count, 3, 6))
    stack = StackedRegressions(
        random.integers(1, 4, count), variables, random.normal(size=(count, 3)), roots @ roots.mT
    )
    knots = Noise.even(count).knots - 2
    drivers = random.choice([NONE, NONE, EXPECTED, 0, 2], count)
    widths, persistence = random.uniform(0.3, 3, knots.shape), random.uniform(1, 30, count)
    return Mechanisms(width, stack, Noise(drivers, knots, widths, persistence))


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_evidence_of_one_loop_is_that_of_the_residuals(seed, rounded):
    random = np.random.default_rng(seed)
    model, values = mechanisms(random), random.normal(size=(200, 3))
    observed = random.random(values.shape) > 0.05
    observed[100:130, 0] = False
    rows = Rows(values, observed, None, random.random(values.shape) if rounded else None)
    state, pieces = {}, []
    for block in rows.blocks(70):
        pieces.append(model.evidence(block, *model.widen(block, 2, state), state))
    expected = model.residuals(rows, *model.widen(rows, 2, {}), {}).evidence()
    found = type(expected).join(pieces).parts()
    assert found.keys() == expected.parts().keys()
    for name, part in expected.parts().items():
        np.testing.assert_allclose(found[name], part, atol=1e-12)
