"""A user's own network, registered by a call or by the entry point of an installed package."""

import json
import pickle
import sys

import numpy as np
import pytest
import torch

import cgad
from cgad.config import load_config, parse_settings, plugins
from cgad.lightning import AE, DetectorModule, register_network
from tests.lightning.conftest import GRAPH, NORMAL, SMALL, trainer
from tests.manual import gru_source
from tests.plants import FAULT, faulty

GRU, NEW = SMALL["gru"][0], faulty().assign(constant=7.0)
QUICK = {"training.epochs": 2, "model.hidden": 4}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a package as pip would. A version of None takes it away."""
    site = tmp_path / "site"
    (record := site / "plant_nets-0.dist-info").mkdir(parents=True)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def lay_out(version, source=None):
        (site / "plant_nets_code.py").write_text(source or gru_source())
        (record / "METADATA").write_text(f"Name: plant-nets\nVersion: {version}\n")
        points = "[cgad.networks]\ngru = plant_nets_code:GRU\n"
        (record / "entry_points.txt").write_text(points if version else "")
        forget()

    def forget():
        sys.modules.pop("plant_nets_code", None)
        plugins._entry_points.cache_clear()

    yield lay_out
    forget()


def test_the_manuals_gru_has_at_most_thirty_lines():
    assert len(gru_source().splitlines()) + 1 <= 30


def test_an_entry_point_gives_a_preset_to_every_command(install, run_cli, tmp_path, caplog):
    install("1.2")
    assert "gru          A network of the package plant-nets." in run_cli("presets")[1]
    assert load_config("fast") and "plant_nets_code" not in sys.modules
    assert "hidden: 32" in run_cli("presets", "gru")[1]

    NORMAL.to_csv("normal.csv", index=False)
    settings = ["--set", "training.epochs=2", "--set", "model.hidden=4"]
    assert run_cli("train", "normal.csv", "--out", "model", "--preset", "gru", *settings)[0] == 0
    manifest = (tmp_path / "model" / "manifest.json").read_text()
    assert json.loads(manifest)["plugin"] == {
        "name": "gru",
        "package": "plant-nets",
        "version": "1.2",
    }
    assert "plant_nets_code" not in manifest and "GRU" not in manifest
    scores = cgad.Detector.load("model").score(NEW).score
    code, table, _ = run_cli(
        "benchmark",
        "--preset",
        "gru",
        "--dataset",
        "qiu",
        "--jobs",
        1,
        *settings,
        "--set",
        "training.steps_per_epoch=2",
    )
    assert code == 0 and "gru" in table

    install("1.3")
    assert cgad.Detector.load("model").score(NEW).score.equals(scores)
    assert "gets that of plant-nets 1.3" in caplog.text
    for version, source, message in [
        (None, None, "needs the plug-in network 'gru' of the package plant-nets 1.2. Install"),
        ("2", "import missing_library", "cannot be imported.*missing_library"),
        ("2", gru_source().replace("hidden", "width"), "does not take 'hidden'"),
        ("2", gru_source().replace("self.head", "self.top"), "do not fit the network 'gru'"),
    ]:
        install(version, source)
        with pytest.raises(cgad.ModelError, match=message):
            cgad.Detector.load("model")
    install(None)
    with pytest.raises(cgad.ModelError, match="needs the plug-in network 'gru'"):
        cgad.Detector.load("model/run/gru/best.ckpt")


class Parents(DetectorModule):
    """Each signal from its parents' previous row. Its attribute has the name of cgad's own."""

    def __init__(self, signals, graph, dropout=0.0, sizes=(1, 2), bias=True, rate: float = 1):
        super().__init__(signals, history=1)
        self.network = torch.nn.Linear(len(signals), len(signals), bias)
        self.dropout = torch.nn.Dropout(dropout)
        mask = torch.zeros(len(signals), len(signals))
        for link in graph.links:
            mask[signals.index(link.target), signals.index(link.source)] = 1
        self.register_buffer("mask", mask)

    def forward(self, windows, seen):
        return self.dropout(windows[:, 0]) @ (self.network.weight * self.mask).T


def test_a_network_that_takes_a_graph_gets_it_and_resumes(tmp_path):
    register_network("parents", Parents)
    assert load_config("parents").discovery.kind != "none"

    def fit(epochs, **options):
        settings = {"training.epochs": epochs, "training.learning_rate": 0.1, "model.dropout": 0.1}
        return cgad.Detector("parents", settings, GRAPH).fit(NORMAL, **options)

    fit(2, checkpoints="run")
    resumed, unbroken = fit(4, checkpoints="run", resume=True), fit(4)
    assert resumed.score(NEW).score.equals(unbroken.score(NEW).score)
    assert resumed.score(NEW).alarm[FAULT].any()
    best = next(tmp_path.glob("run/run*/parents/best.ckpt"))
    assert Parents.load_from_checkpoint(best).mask.sum() == len(GRAPH)
    assert cgad.Detector.load(best).signals == list(NORMAL)


def test_keys_are_checked_and_typed_as_the_constructor_has_them():
    register_network("parents", Parents)
    typed = parse_settings(["model.dropout=1e-1", "model.sizes=[3]", "model.rate=2"])
    config = load_config("parents", typed)
    assert config.model.model_extra == {"dropout": 0.1, "sizes": (3,), "bias": True, "rate": 2.0}
    assert load_config("ae", config.model_dump(mode="json")) == config
    for layer, message in [
        ({"model.dropuot": 0}, "Did you mean 'model.dropout'"),
        ({"model.bias": "perhaps"}, "Bad value 'perhaps' for 'model.bias'"),
        ({"model.kind": "parent"}, "Did you mean 'parents'"),
    ]:
        with pytest.raises(cgad.ConfigError, match=message):
            load_config("parents", layer)
    plugins.registered.clear()  # As in a worker of a benchmark.
    assert pickle.loads(pickle.dumps(config)).model.plugin.network is Parents


def test_what_cannot_be_a_preset_is_refused(data):
    class Opaque(DetectorModule):
        def __init__(self, signals, activation=torch.relu): ...

    class Renamed(DetectorModule):
        def __init__(self, columns):
            super().__init__(columns)

    for name, network, message in [
        ("te-gcn", GRU, "cgad's own"),
        ("linear", GRU, "cgad's own"),
        ("../gru", GRU, "cannot name"),
        ("mine", torch.nn.Linear, "must be a subclass"),
        ("mine", AE, "built-in"),
        ("mine", Opaque, "`activation`"),
    ]:
        with pytest.raises(cgad.ConfigError, match=message):
            register_network(name, network)
    with pytest.raises(cgad.ConfigError, match=r"super\(\).__init__"):
        Opaque(data.signals)
    with pytest.raises(cgad.ConfigError, match="must call its signals `signals`"):
        Renamed(data.signals)
    with pytest.raises(cgad.ConfigError, match=r"register_network\('gru', GRU\)"):
        cgad.Detector.from_module(GRU(data.signals), data)


def test_a_wrong_prediction_is_an_error_and_never_health(data):
    class Flat(GRU):
        def forward(self, windows, seen):
            return super().forward(windows, seen)[:, :1]

        loss = DetectorModule.loss

    class Fragile(GRU):
        def forward(self, windows, seen):
            return super().forward(windows, seen) + 0 * (50 - windows[:, -2].abs()).log()

    with pytest.raises(cgad.DataError, match=r"of shape \[60, 6\].*gave \[60, 1\]"):
        trainer().fit(Flat(data.signals), data)
    register_network("fragile", Fragile)
    detector = cgad.Detector("fragile", QUICK).fit(NORMAL)
    assert np.isfinite(detector.score(NEW).score[1:]).all()
    with pytest.raises(cgad.ModelError, match="not finite"):
        detector.score(NEW * 100)


def test_from_module_refuses_a_network_that_its_keywords_do_not_make_again(data):
    class Narrow(GRU):
        def __init__(self, signals, **others):
            super().__init__(signals, hidden=4, **others)

    register_network("narrow", Narrow)
    module = Narrow(data.signals).bfloat16()
    assert cgad.Detector.from_module(module, data).signals == list(NORMAL) and module.training
    with pytest.raises(cgad.ModelError, match="predicts otherwise"):
        cgad.Detector.from_module(Narrow(data.signals, window=2), data)
