import lightning
import pandas as pd
import pytest

from cgad.lightning import AE, LSTMVAE, VAE, CVAEEnsemble, GCNForecaster, WindowDataModule
from tests.manual import gru_class
from tests.plants import plant

NORMAL = plant(240, seed=0).assign(constant=7.0)
GRAPH = pd.DataFrame(
    {"source": ["feed", "flow", "heat"], "target": ["flow", "level", "fan"], "lag": 1}
)
SMALL = {
    "te-gcn": (GCNForecaster, {"graph": GRAPH, "window": 6, "blocks": 1, "channels": 4}),
    "cvae": (CVAEEnsemble, {"graph": GRAPH, "hidden": [4], "components": 4}),
    "ae": (AE, {"window": 2, "layers": 1}),
    "vae": (VAE, {"layers": 1, "samples": 4}),
    "lstm-vae": (LSTMVAE, {"window": 3, "hidden": 4, "samples": 4}),
    "gru": (gru_class(), {"window": 3, "hidden": 4}),
}


def small(name, data):
    network, keys = SMALL[name]
    lightning.seed_everything(0, verbose=False)
    return network(data.signals, **keys)


def trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    quiet["enable_checkpointing"] = "ModelCheckpoint" in str(options.get("callbacks"))
    return lightning.Trainer(**{"max_epochs": 1, "accelerator": "cpu"} | quiet | options)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")  # So that it is taken away again.


@pytest.fixture
def data():
    return WindowDataModule(NORMAL, {"training.batch_size": 60})
