"""The modules under a user's own Trainer."""

import json
import logging
import os
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import callbacks, loggers, strategies
from lightning.pytorch.tuner import Tuner

import cgad
from cgad.config import load_config
from cgad.lightning import (
    AE,
    LSTMVAE,
    CVAEEnsemble,
    GCNForecaster,
    WindowDataModule,
    register_network,
)
from tests.lightning.conftest import GRAPH, NORMAL, SMALL, small, trainer
from tests.plants import FAULT, faulty, plant

NEW = faulty().assign(constant=7.0)
every_module = pytest.mark.parametrize("name", SMALL)
pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


def whole(loader):
    return [torch.cat(parts) for parts in zip(*loader, strict=True)]


@every_module
def test_a_module_logs_checkpoints_tests_predicts_and_becomes_a_detector(name, data, tmp_path):
    module, logger = small(name, data), loggers.CSVLogger("logs")
    best = callbacks.ModelCheckpoint(monitor="val_loss")
    watchers = [best, callbacks.EarlyStopping("val_loss"), callbacks.ModelSummary()]
    fitter = trainer(max_epochs=3, logger=logger, callbacks=watchers)
    fitter.fit(module, data)
    log = pd.read_csv(f"{logger.log_dir}/metrics.csv").groupby("epoch").first()
    assert log[["train_loss", "val_loss"]].notna().sum().tolist() == [3, 3]

    saved = torch.load(best.best_model_path, weights_only=True)["hyper_parameters"]
    assert json.loads(json.dumps(saved))["signals"]["names"] == list(NORMAL)
    keys = {key: value for key, value in SMALL[name][1].items() if key != "graph"}
    assert keys.items() <= dict(module.hparams).items()
    loaded = type(module).load_from_checkpoint(best.best_model_path).eval()
    assert loaded.hparams == module.hparams
    by_hand = loaded.loss(*whole(data.test_dataloader())).mean().item()
    assert log["val_loss"].min() == pytest.approx(by_hand, rel=1e-4)
    assert fitter.test(loaded, data, verbose=False) == [{"test_loss": pytest.approx(by_hand)}]
    assert torch.cat(fitter.predict(loaded, data)).shape == NORMAL.shape

    register_network("gru", SMALL["gru"][0])
    detector = cgad.Detector.from_module(loaded, data)
    assert (detector.preset, loaded.dtype) == (name, torch.float32)
    predicted = torch.cat(fitter.predict(loaded, WindowDataModule(NORMAL).dataloader(NEW)))
    windows, seen = whole(data.dataloader(NEW))
    torch.testing.assert_close(predicted, loaded(windows, seen), equal_nan=True)
    misses = (predicted - windows[:, -1])[:, 1].abs()
    assert misses[FAULT.start] > 3 * misses[: FAULT.start].mean()
    detector.save(tmp_path / "model")
    result = cgad.Detector.load(tmp_path / "model").score(NEW)
    np.testing.assert_allclose(result.score, detector.score(NEW).score, rtol=1e-9)
    assert result.alarm[FAULT].any()


@every_module
def test_the_checkpoint_of_a_run_gives_back_the_detector_that_cgad_trained(name, data, tmp_path):
    register_network("gru", SMALL["gru"][0])
    network, keys = SMALL[name]
    model = {key: value for key, value in keys.items() if key != "graph"}
    seen = []
    spy = callbacks.LambdaCallback(on_fit_start=lambda _, module: seen.append(type(module)))
    own = cgad.Detector(name, {"model": model, "training.epochs": 2}, keys.get("graph"))
    own.fit(NORMAL, checkpoints=tmp_path, callbacks=spy)
    assert seen == [network]
    [best] = tmp_path.glob("run/*/best.ckpt")
    for again in (
        cgad.Detector.from_module(network.load_from_checkpoint(best), data),
        cgad.Detector.load(best),
    ):
        assert again.threshold == pytest.approx(own.threshold, rel=1e-6)
        np.testing.assert_allclose(again.score(NEW).score, own.score(NEW).score, rtol=1e-6)


@pytest.mark.parametrize("name", ["te-gcn", "ae"])  # They draw no random numbers in training.
def test_a_plain_trainer_takes_the_steps_of_cgads_own_training(name, tmp_path):
    network, keys = SMALL[name]
    model = {key: value for key, value in keys.items() if key != "graph"}
    own = cgad.Detector(name, {"model": model, "training.epochs": 2}, keys.get("graph"))
    own.fit(NORMAL, checkpoints=tmp_path)
    data = WindowDataModule(NORMAL)
    module = network(data.signals, seed=0, **keys)
    trainer(max_epochs=2).fit(module, data)
    [last] = tmp_path.glob("run/*/last.ckpt")
    torch.testing.assert_close(module.state_dict(), torch.load(last)["state_dict"])


def test_only_the_forecaster_itself_trains_on_stretches(data):
    class Own(GCNForecaster):
        pass

    keys, shapes = SMALL["te-gcn"][1], []
    note = callbacks.LambdaCallback(on_train_batch_start=lambda *a: shapes.append(a[2][0].shape))
    for network in (Own, GCNForecaster):
        trainer(callbacks=[note], limit_train_batches=1).fit(network(data.signals, **keys), data)
    shapes.append(next(iter(data.train_dataloader()))[0].shape)
    assert [shape[:2] for shape in shapes] == [(60, 7), (8, 14), (60, 7)]


@every_module
@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true", "64-true"])
def test_any_precision_trains_with_clipped_gradients(name, precision, data):
    module, norms = small(name, data), []
    reference = module.eval().loss(*whole(data.val_dataloader())).mean().item()
    fitter = trainer(precision=precision, gradient_clip_val=1e-3)
    start = fitter.validate(module, data, verbose=False)[0]["val_loss"]
    assert start == pytest.approx(reference, rel=0.1, abs=0.05)

    def measure(*_):
        norms.append(torch.nn.utils.get_total_norm([w.grad.float() for w in module.parameters()]))

    fitter.callbacks.append(callbacks.LambdaCallback(on_train_batch_end=measure))
    fitter.fit(module.train(), data)
    assert norms == pytest.approx([1e-3] * 3, rel=0.05)
    assert torch.cat(fitter.predict(module, data))[:, 1].isfinite().all()


@pytest.mark.parametrize("name", ["cvae", "ae"])
def test_a_trainer_resumes_with_loaders_weight_averaging_and_a_tuner(name, data):
    module, fitter = small(name, data), trainer(accumulate_grad_batches=2)
    Tuner(fitter).lr_find(module, datamodule=data, num_training=3, update_attr=False)
    fitter.fit(module, data.train_dataloader(), data.val_dataloader())
    fitter.save_checkpoint("one.ckpt")
    averaging = callbacks.StochasticWeightAveraging(1e-3, swa_epoch_start=2)
    resumed = trainer(max_epochs=3, callbacks=[averaging])
    resumed.fit(small(name, data), data, ckpt_path="one.ckpt")
    assert resumed.global_step == 2 + 2 * 3


class LocalDDP(strategies.DDPStrategy):
    """Meets in a file, as torch's own store would listen on every address."""

    def setup_distributed(self):
        torch.set_num_threads(1)  # OpenMP would wait for threads that a fork does not copy.
        store = torch.distributed.FileStore("store", 2)
        torch.distributed.init_process_group(
            "gloo", store=store, rank=self.local_rank, world_size=2
        )
        super().setup_distributed()


@pytest.mark.skipif(sys.platform != "linux", reason="it forks, and names the loopback device")
@mock.patch.dict(os.environ, GLOO_SOCKET_IFNAME="lo", MASTER_PORT="0")
def test_two_processes_give_the_weights_and_the_loss_of_one_with_twice_the_batch():
    def fit(devices, **options):
        data = WindowDataModule(NORMAL, {"training.batch_size": 60 // devices, "holdout": 0.25})
        module, fitter = small("ae", data), trainer(devices=devices, **options)
        fitter.fit(module, data)
        return module.state_dict(), fitter.callback_metrics

    torch.testing.assert_close(
        fit(2, strategy=LocalDDP(start_method="fork")), fit(1), rtol=1e-4, atol=1e-5
    )


def test_a_subclass_with_its_own_optimiser_is_still_the_presets_network(data):
    class Slow(LSTMVAE):
        def __init__(self, signals, momentum=0.5):
            super().__init__(signals, window=4)
            self.save_hyperparameters()

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.01, self.hparams.momentum)

    fitter = trainer()
    fitter.fit(Slow(data.signals, 0.9), data)
    fitter.save_checkpoint("slow.ckpt")
    loaded = Slow.load_from_checkpoint("slow.ckpt")
    assert dict(loaded.hparams) == {"momentum": 0.9}
    assert cgad.Detector.from_module(loaded, data).config["model"]["window"] == 4


def test_the_datas_settings_reach_the_detector_and_others_are_named(caplog):
    settings = {"threshold.risk": 0.05, "holdout": 0.5, "data.ignore": ["fan"]}
    with caplog.at_level(logging.WARNING):
        data = WindowDataModule(NORMAL, [settings, {"training.epochs": 3, "model.latent": 2}])
    assert "'model', 'training.epochs'" in caplog.text
    assert data.signals == ["feed", "flow", "level", "heat", "constant"]
    module = AE(data.signals)
    assert data.batch_size == load_config("ae").training.batch_size
    assert len(whole(data.test_dataloader())[0]) == 120
    config = cgad.Detector.from_module(module, data).config
    assert (config["threshold"]["risk"], config["holdout"]) == (0.05, 0.5)


@every_module
def test_the_data_is_prepared_as_each_preset_would(name, data):
    register_network("gru", SMALL["gru"][0])
    assert data._config(name).data == load_config(name).data
    assert data._config(name).holdout == load_config(name).holdout


def test_without_a_graph_the_presets_method_finds_one():
    data = WindowDataModule(NORMAL[["feed", "flow"]])
    detector = cgad.Detector.from_module(CVAEEnsemble(data.signals), data)
    assert ("feed", "flow", 1) in [link[:3] for link in detector.graph.links]


def test_from_module_trains_the_network_of_the_roots(data):
    module = CVAEEnsemble(data.signals, GRAPH, roots="ae")
    detector = cgad.Detector.from_module(module, data)
    assert detector.score(faulty(signal="heat").assign(constant=7.0)).alarm[FAULT].any()


def test_weights_are_never_used_with_other_rows_than_their_own(data):
    ensemble = small("cvae", data)
    for other, message in [
        (WindowDataModule(NORMAL.drop(columns="fan")), "made for the signals"),
        (WindowDataModule(plant(240, seed=5).assign(constant=7.0)), "scaled otherwise"),
        (WindowDataModule(NORMAL, {"holdout": 0.5}), "other training rows|scaled otherwise"),
    ]:
        with pytest.raises(cgad.DataError, match=message):
            cgad.Detector.from_module(ensemble, other)
    with pytest.raises(cgad.DataError, match="scaled otherwise"):
        trainer().fit(ensemble, WindowDataModule(NORMAL * 2))
    with pytest.raises(cgad.DataError, match="scaled otherwise"):
        trainer().predict(ensemble, WindowDataModule(NORMAL * 2).dataloader(NEW))


def test_mistakes_get_a_clear_error(data):
    broken = small("ae", data)
    next(broken.parameters()).data[0] = torch.nan
    flat = WindowDataModule(NORMAL[["constant"]])
    for call, error, message in [
        (lambda: AE(["feed", "flow"]), cgad.ConfigError, "data.signals"),
        (lambda: AE(data.signals, latnet=2), cgad.ConfigError, "Did you mean 'model.latent'"),
        (lambda: AE(data.signals, kind="vae"), cgad.ConfigError, "no other"),
        (lambda: AE(flat.signals), cgad.DataError, "constant"),
        (
            lambda: CVAEEnsemble(data.signals, GRAPH[:0], score="tail"),
            cgad.DataError,
            "no signal gets",
        ),
        (lambda: GCNForecaster(data.signals, 7), cgad.DataError, "not a graph"),
        (lambda: broken(torch.zeros(4, 1, 6)), cgad.DataError, r"\[batch, 2, 6\]"),
        (lambda: WindowDataModule(NORMAL, {"holdot": 1}), cgad.ConfigError, "'holdout'"),
        (lambda: WindowDataModule(NORMAL[:8]), cgad.DataError, "Too few rows"),
        (lambda: cgad.Detector.from_module(broken, NORMAL), cgad.ConfigError, "DataFrame"),
        (lambda: cgad.Detector.from_module(broken, data), cgad.ModelError, "not finite"),
    ]:
        with pytest.raises(error, match=message):
            call()
