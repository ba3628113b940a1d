"""Conditional KDE scoring against statsmodels, on one sample with one bandwidth."""

import numpy as np
from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

from benchmarks.speed.timing import Comparison, timed
from cgad.models.density.kernels import ConditionalKde

SAMPLE, QUERIES = 2000, 10_000


def compare() -> list[Comparison]:
    random = np.random.default_rng(0)
    rows = random.normal(size=(SAMPLE + QUERIES, 3))
    rows[:, 2] = np.tanh(rows[:, 0]) + 0.5 * rows[:, 1] + 0.3 * rows[:, 2]
    sample, queries = rows[:SAMPLE], rows[SAMPLE:]
    theirs = KDEMultivariateConditional(sample[:, 2:], sample[:, :2], "c", "cc", "normal_reference")
    density = ConditionalKde(sample, np.roll(theirs.bw, -1))
    ours, (surprise, _) = timed(lambda: density(queries), repeat=3)
    peer, pdf = timed(lambda: theirs.pdf(queries[:, 2:], queries[:, :2]), repeat=3)
    np.testing.assert_allclose(-surprise, np.log(pdf), atol=1e-9, rtol=0)
    agreement = f"log densities within {np.abs(surprise + np.log(pdf)).max():.0e}"
    path = f"Conditional KDE scoring (2 parents, {SAMPLE:,} kept rows)"
    return [Comparison(path, "statsmodels", ours, peer, 20, agreement)]
