"""A user's callbacks and loggers in cgad's own training."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch import Callback, callbacks, loggers

import cgad
from cgad.lightning import AE, register_network
from cgad.training import observers
from tests.lightning.conftest import NORMAL, SMALL

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


def fit(settings=None, **options):
    return cgad.Detector("ae", {"training.epochs": 3} | (settings or {})).fit(NORMAL, **options)


def curves(logger):
    return pd.read_csv(f"{logger.log_dir}/metrics.csv").groupby("epoch").first()


class Opaque(Callback):
    def state_dict(self):
        return {"folder": Path("not plain data")}


def test_loggers_get_the_losses_of_the_runs_log_and_watching_changes_no_model():
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    logger, best = loggers.CSVLogger("logs"), callbacks.ModelCheckpoint("mine", monitor="val_loss")
    watchers = [best, Opaque(), callbacks.LearningRateMonitor(), callbacks.TQDMProgressBar()]
    watched = fit(
        {"training.tensorboard": True}, checkpoints="out", callbacks=watchers, logger=logger
    )
    assert watched.threshold == fit().threshold
    own = pd.read_csv("out/run/ae/log.csv")[1:]
    np.testing.assert_allclose(curves(logger)["train_loss"], own["train_loss"], rtol=1e-5)
    np.testing.assert_allclose(curves(logger)["val_loss"], own["held_out_loss"], rtol=1e-5)
    board = EventAccumulator("out/run/ae/tensorboard").Reload().Scalars("val_loss")
    np.testing.assert_allclose([point.value for point in board], own["held_out_loss"], rtol=1e-5)
    assert AE.load_from_checkpoint(best.best_model_path, weights_only=False).signals == list(NORMAL)
    assert cgad.Detector.load("out/run/ae/last.ckpt").signals == list(NORMAL)
    assert sorted(os.listdir()) == ["logs", "mine", "out"]


def test_a_callback_can_stop_training_and_starts_afresh_for_each_network():
    stop = callbacks.EarlyStopping("val_loss", min_delta=1e9, patience=2)
    settings = {"training.epochs": 9, "cleaning.share": 0.1, "cleaning.rounds": 1}
    fit(settings, checkpoints="out", callbacks=stop)
    for network in ("ae", "ae-clean1"):
        assert pd.read_csv(f"out/run/{network}/log.csv")["epoch"].max() == 3


def test_each_network_keeps_its_own_checkpoint_and_its_own_average():
    best = callbacks.ModelCheckpoint(monitor="val_loss")
    average = callbacks.StochasticWeightAveraging(1e-3, swa_epoch_start=1, annealing_epochs=1)
    fit({"cleaning.share": 0.1, "cleaning.rounds": 1}, callbacks=[best, average])
    assert len(os.listdir(best.dirpath)) == 2


def test_accumulating_gradients_does_not_shrink_the_loss_in_the_runs_log():
    logger, pairs = loggers.CSVLogger("logs"), callbacks.GradientAccumulationScheduler({0: 2})
    fit(checkpoints="out", callbacks=pairs, logger=logger)
    own = pd.read_csv("out/run/ae/log.csv")[1:]
    np.testing.assert_allclose(curves(logger)["train_loss"], own["train_loss"], rtol=1e-5)


def test_what_would_log_nothing_is_said(monkeypatch, caplog):
    with pytest.raises(cgad.ConfigError, match="logger= takes a Logger"):
        fit(logger=True)
    with pytest.raises(cgad.ConfigError, match="callbacks= takes a Callback"):
        fit(callbacks=[print])
    cgad.Detector("pca").fit(NORMAL, callbacks=Opaque())
    assert "No network was trained" in caplog.text
    monkeypatch.setattr(observers, "find_spec", lambda name: None)
    with pytest.raises(cgad.ConfigError, match=r"cgad\[tensorboard\]"):
        fit({"training.tensorboard": True})


def test_two_processes_train_a_scripts_network_with_its_callbacks():
    register_network("gru", SMALL["gru"][0])
    logger, best = loggers.CSVLogger("logs"), callbacks.ModelCheckpoint("mine", monitor="val_loss")
    mark = callbacks.LambdaCallback(on_fit_end=lambda t, _: Path(f"{t.global_rank}.done").touch())
    settings = {"training.epochs": 2, "training.devices": 2, "model.hidden": 4}
    watchers = [best, mark, callbacks.LearningRateMonitor()]
    cgad.Detector("gru", settings).fit(NORMAL, checkpoints="out", callbacks=watchers, logger=logger)
    own = pd.read_csv("out/run/gru/log.csv")[1:]
    np.testing.assert_allclose(curves(logger)["val_loss"], own["held_out_loss"], rtol=1e-5)
    assert all(map(os.path.exists, ("0.done", "1.done", best.best_model_path)))
