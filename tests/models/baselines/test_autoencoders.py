from functools import partial

import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from scipy.stats import norm

from cgad.config import Config
from cgad.config.neural import AeConfig, LstmVaeConfig, VaeConfig
from cgad.core.series import Runs
from cgad.graph import Graph
from cgad.models.base import Job
from cgad.models.baselines.autoencoders import AutoencoderModel, build_autoencoder
from cgad.models.baselines.autoencoders.plain import steady_widths
from cgad.models.network import seeded
from cgad.training.process_group import train_network


def build(config, columns=(0, 1, 2)):
    with seeded(0):
        return build_autoencoder(config, np.array(columns)).double().eval().requires_grad_(False)


def test_compression_is_steady_and_symmetric():
    assert steady_widths(64, 1, 2) == [64, 16, 4, 1]
    network = build(AeConfig(window=9, latent=1))
    assert [layer.out_features for layer in network.encoder[::2]] == [9, 3, 1]
    assert [layer.out_features for layer in network.decoder[::2]] == [3, 9, 27]


@pytest.mark.parametrize("kind", [VaeConfig, LstmVaeConfig])
def test_the_score_is_the_likelihood_integrated_over_the_code(kind):
    network = build(kind(window=1, latent=1, samples=4096))
    # A posterior as wide as the prior, though not equal to it, keeps the estimate steady.
    (network.encoder[-1] if kind is VaeConfig else network.to_code).bias[1] = 1.0
    row = torch.tensor([[[0.3, -1.0, 0.8]]], dtype=torch.float64)
    grid = torch.linspace(-8, 8, 2001, dtype=torch.float64)[:, None]
    if kind is VaeConfig:
        output = network.decoder(grid).numpy()
    else:
        output = network.to_row(network.decoder(grid[:, None])[0][:, 0]).numpy()
    scale = 0.01 + np.logaddexp(0, output[:, 3:])
    joint = norm.logpdf(row[0, 0], output[:, :3], scale).sum(1) + norm.logpdf(grid[:, 0])
    truth = -logsumexp(joint) - np.log(16 / 2000)
    assert network.score(row, row.isfinite())[1].item() == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("config", [AeConfig(window=2), VaeConfig(window=2), LstmVaeConfig()])
def test_evaluation_draws_nothing_and_counts_no_gap_or_foreign_column(config):
    network = build(config, columns=(0, 2))
    windows = torch.randn(6, 12, 3, dtype=torch.float64)
    seen, state = windows.isfinite(), torch.get_rng_state()
    assert network.loss(windows, seen) == network.loss(windows + torch.tensor([0, 5, 0]), seen)
    assert torch.equal(torch.get_rng_state(), state)
    whole, empty = (network.score(windows, mask)[1] for mask in (seen, ~seen))
    assert empty.abs().max() < 0.5 * whole.mean()


@pytest.mark.parametrize("settings", [{"kind": "ae"}, {"kind": "vae"}, {"kind": "lstm_vae"}])
def test_a_broken_relation_outscores_normal_rows_though_each_value_is_usual(settings):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(800, 1)) + 0.1 * rng.normal(size=(800, 5))
    rows[:, 4] = 7
    data = Runs.from_arrays([rows])
    config = Config(
        model=settings, training={"epochs": 15, "batch_size": 64, "learning_rate": 0.02}
    )
    job = Job(data, np.arange(800) >= 600, config, partial(train_network, config))
    model = AutoencoderModel(config.model, data.signals, Graph(data.signals.names))
    model.fit(job)
    normal = np.quantile(model.held_out(job).evidence.row, 0.99)
    for odd in ([0.5, 0.5, -1.5, 0.5, 0], [0.5, 0.5, 0.5, 0.5, 1]):
        evidence = model.step(np.vstack([data.values[:20], odd]), data.observed[:21], {})
        assert evidence.row[-1] > normal
        assert np.abs(evidence.values[-1, 0]).argmax() == (4 if odd[4] else 2)
