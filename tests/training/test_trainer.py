import copy
import logging
import os
import random
import signal

import numpy as np
import pytest
import torch

from cgad.config import Config
from cgad.core.series import Runs
from cgad.errors import ConfigError, ModelError
from cgad.lightning.logger_protocol import BEST, LAST
from cgad.models.network import Network
from cgad.training.process_group import ProcessGroup, train_network

HELD_OUT = np.arange(40) >= 30


class Levels(Network):
    """An ensemble in which each member learns the level of one signal."""

    history = 0

    def __init__(self, columns, noise=0.0):
        super().__init__()
        self.columns, self.noise = columns, noise
        self.level = torch.nn.Parameter(torch.zeros(len(columns)))

    def loss(self, windows, seen):
        level = self.level + self.noise * torch.randn(()) if self.training else self.level
        return (windows[:, -1, self.columns] - level).square().mean(0)


class Memory:
    """A logger that can interrupt training after an epoch's checkpoint."""

    def __init__(self, stop_after=None):
        self.files, self.history, self.stop_after = {}, [], stop_after

    def last(self):
        return self.files.get(LAST)

    def save(self, which, checkpoint):
        self.files[which] = copy.deepcopy(checkpoint)
        if which == LAST and checkpoint["epoch"] + 1 == self.stop_after:
            self.stop_after = None
            raise KeyboardInterrupt

    def log(self, history):
        self.history = history


def levels(*held_out_levels):
    """Signals at 1 in the training rows, and at these levels in the held-out rows."""
    values = np.where(HELD_OUT[:, None], held_out_levels, 1.0)
    signals = Runs.from_arrays([np.eye(2, values.shape[1])]).signals
    return Runs(values, np.isfinite(values), np.array([0, 40]), signals)


def train(network, data, logger=None, **settings):
    settings = {"epochs": 8, "learning_rate": 0.1, "patience": 2} | settings
    with ProcessGroup(Config(training=settings)) as group:
        group.train(network, data, HELD_OUT, "levels", logger)
    return network.level.detach().numpy()


def test_each_member_keeps_its_own_best_epoch_and_the_start_counts():
    # Adam moves each level by about 0.1 an epoch, so each should stop at its held-out level.
    found = train(Levels([0, 1, 2]), levels(-1.0, 0.3, 0.6))
    assert found[0] == 0
    np.testing.assert_allclose(found[1:], [0.3, 0.6], atol=0.03)


def test_a_member_ends_as_it_would_alone_even_if_it_would_improve_later():
    # At this rate the levels overshoot, and come back only after their patience has run out.
    data, settings = levels(0.5, 1.0, 1.4), {"learning_rate": 0.4, "epochs": 25}
    together = train(Levels([0, 1, 2]), data, **settings)
    alone = [train(Levels([column]), data, **settings)[0] for column in range(3)]
    np.testing.assert_allclose(together, alone, rtol=1e-5)


def test_training_stops_when_patience_runs_out():
    logger = Memory()
    found = train(Levels([0]), levels(0.3), logger, epochs=50)
    assert [row["epoch"] for row in logger.history] == [0, 1, 2, 3, 4, 5]
    assert logger.history[0]["held_out_loss"] == pytest.approx(0.09)
    assert logger.history[1]["train_loss"] == pytest.approx(1.0)
    assert logger.files[BEST]["state_dict"]["network.level"].item() == found[0]
    assert logger.files[LAST]["state_dict"]["network.level"].item() > found[0] + 0.1


def test_an_interrupted_run_ends_exactly_as_an_unbroken_one():
    data, whole, broken = levels(1.0), Memory(), Memory(stop_after=3)
    settings = {"batch_size": 10, "learning_rate": 0.02}
    expected = train(Levels([0], noise=0.5), data, whole, **settings)
    with pytest.raises(KeyboardInterrupt):
        train(Levels([0], noise=0.5), data, broken, **settings)
    assert len(broken.history) == 4
    assert train(Levels([0], noise=0.5), data, broken, **settings) == expected
    assert broken.history == whole.history
    assert train(Levels([0], noise=np.inf), data, broken, **settings) == expected  # No step left.


def test_a_run_resumes_on_whole_epochs_though_their_steps_change():
    """As when it moves to another number of devices."""
    logger = Memory(stop_after=2)
    with pytest.raises(KeyboardInterrupt):
        train(Levels([0]), levels(1.0), logger, batch_size=10, learning_rate=0.01)
    train(Levels([0]), levels(1.0), logger, batch_size=6, learning_rate=0.01)
    assert logger.files[LAST]["global_step"] == 2 * 3 + 6 * 5


def test_the_caller_is_left_as_it_was(tmp_path, monkeypatch, capfd, recwarn):
    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
            signal.getsignal(signal.SIGTERM),
            logging.getLogger("lightning.pytorch").level,
        )

    train(Levels([0]), levels(1.0), epochs=1)  # Imports are over.
    recwarn.clear()
    monkeypatch.chdir(tmp_path)
    with torch.no_grad():
        before = state()
        assert train(Levels([0], noise=0.1), levels(1.0), Memory()) > 0.5
        assert state() == before
    assert (os.listdir(), capfd.readouterr(), recwarn.list) == ([], ("", ""), [])


def test_a_loss_that_is_never_finite_is_an_error():
    with pytest.raises(ModelError, match="finite loss"):
        train(Levels([0]), levels(np.inf))


def test_divergence_keeps_the_best_epoch_and_says_so(caplog):
    assert train(Levels([0], noise=np.inf), levels(1.0)) == 0
    assert "diverged" in caplog.text


@pytest.mark.parametrize(
    ("gpus", "settings", "message"),
    [
        (0, {"accelerator": "cuda"}, "finds no CUDA device"),
        (0, {"precision": "16-mixed"}, "needs CUDA"),
        (1, {"devices": 2}, "finds 1 CUDA"),
        (0, {"nodes": 2}, "srun or torchrun"),
    ],
)
def test_missing_hardware_is_a_clear_error(monkeypatch, gpus, settings, message):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    config = Config(model={"kind": "ae"}, training=settings)
    with pytest.raises(ConfigError, match=message):
        train_network(config, Levels([0]), levels(1.0), HELD_OUT, "levels")


@pytest.mark.parametrize(("asked", "chosen"), [("auto", "cuda"), ("cpu", "cpu")])
def test_cuda_is_chosen_when_present(monkeypatch, asked, chosen):
    from cgad.training.hardware import choose_accelerator

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert choose_accelerator(Config(training={"accelerator": asked}).training) == chosen
