import numpy as np
import pytest
import torch
from scipy import stats

from cgad.config.mechanisms import MechanismsConfig
from cgad.core.series import Runs
from cgad.models.density.inputs import Inputs
from cgad.models.density.networks import create_network, quadrature
from cgad.models.density.start import LinearStart

KINDS = ["cvae", "mlp", "kmn"]


def build(kind, **settings):
    random = np.random.default_rng(0)
    data = Runs.from_arrays([random.normal(size=(200, 4)) @ random.normal(size=(4, 4))])
    inputs = Inputs.of([0, 1], [[(2, 0)], [(0, 0), (2, 1), (3, 0)]])
    start = LinearStart.fit(inputs, data, np.ones(200, dtype=bool), np.full(2, 1e-3))
    network = create_network(inputs, start, MechanismsConfig(mechanism=kind, **settings))
    windows = np.stack([data.values[:-1], data.values[1:]], axis=1)
    return network.eval(), inputs, start, windows


def shake(network):
    generator = torch.Generator().manual_seed(1)
    for weight in network.parameters():
        weight.data += 0.1 * torch.randn(weight.shape, generator=generator)
    return network


def loss(network, windows, seen=None):
    seen = np.ones(windows.shape, dtype=bool) if seen is None else seen
    return network.loss(torch.tensor(windows).float(), torch.tensor(seen))


@pytest.mark.parametrize("kind", ["cvae", "mlp"])
def test_an_untrained_network_is_least_squares_with_gaussian_noise(kind):
    network, inputs, start, windows = build(kind)
    surprise, mean = network.double().score(*start.apply(inputs.cells(windows)))
    design = np.column_stack([np.ones(199), windows[:, 1, 0], windows[:, 0, 2], windows[:, 1, 3]])
    residual = windows[:, 1, 1] - design @ np.linalg.lstsq(design, windows[:, 1, 1])[0]
    truth = -stats.norm.logpdf(residual, scale=residual.std(ddof=4))
    np.testing.assert_allclose(surprise[1] + np.log(start.scale[1]), truth, atol=2e-3)
    np.testing.assert_allclose(mean, 0, atol=1e-6)


@pytest.mark.parametrize(("kind", "latent"), [("cvae", 1), ("cvae", 5), ("mlp", 1), ("kmn", 1)])
def test_the_density_integrates_to_one_and_has_the_stated_mean(kind, latent):
    network = shake(build(kind, latent=latent)[0]).double()
    grid = np.linspace(-25, 25, 5001)
    surprise, mean = network.score(np.full((2, 3, len(grid)), 0.3), np.stack([grid, grid]))
    np.testing.assert_allclose(np.trapezoid(np.exp(-surprise), grid), 1, atol=1e-4)
    np.testing.assert_allclose(np.trapezoid(grid * np.exp(-surprise), grid), mean[:, 0], atol=1e-3)


def test_the_bound_lies_above_the_exact_surprise():
    network, inputs, start, windows = build("cvae")
    bound = loss(shake(network), windows).detach().numpy()
    exact = network.double().score(*start.apply(inputs.cells(windows)))[0].mean(axis=1)
    assert (bound > exact).all()


@pytest.mark.parametrize(("size", "tolerance"), [(1, 1e-3), (5, 0.1)])
def test_quadrature_gives_a_known_mean(size, tolerance):
    points, log_weights = quadrature(size, 32)
    np.testing.assert_allclose(points.cos() @ log_weights.exp(), np.exp(-0.5), atol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_a_member_reads_only_its_own_cells_and_weights(kind):
    network, _, _, windows = build(kind)
    before = loss(shake(network), windows)
    windows[:, :, [1, 3]] += 1
    after = loss(network, windows)
    assert after[0] == before[0] and after[1] != before[1]
    after[0].backward()
    assert all(weight.grad[0].any() and not weight.grad[1].any() for weight in network.parameters())


def test_rows_with_a_gap_leave_the_loss():
    network, _, _, windows = build("cvae")
    seen = np.ones(windows.shape, dtype=bool)
    seen[100:, 0, 2] = False
    masked = loss(shake(network), windows, seen)
    torch.testing.assert_close(masked[0], loss(network, windows)[0])
    torch.testing.assert_close(masked[1], loss(network, windows[:100])[1])


@pytest.mark.parametrize("kind", KINDS)
def test_half_precision_and_another_device(kind):
    network, _, _, windows = build(kind)
    with torch.autocast("cpu", torch.bfloat16):
        half = loss(shake(network), windows)
    torch.testing.assert_close(half.float(), loss(network, windows), rtol=0.03, atol=0)
    batch = torch.empty(8, 2, 4, device="meta")
    for training in (True, False):
        assert network.to("meta").train(training).loss(batch, batch.bool()).shape == (2,)
