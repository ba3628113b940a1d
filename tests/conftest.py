import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers already fill the cores, and nothing may reach the network.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _forget_registered_networks(monkeypatch):
    from cgad.config import plugins

    monkeypatch.setattr(plugins, "registered", dict(plugins.registered))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of the public data sets. Tests that need it skip without it."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CGAD_DATA", beside))
    if not (folder / "tep").is_dir():
        pytest.skip("the public data sets are not here; set CGAD_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def fast_model(tmp_path_factory):
    """The folder of a `fast` model of the plant in plants.py. Tests must not change it."""
    import cgad
    from tests.plants import plant, timed

    folder = tmp_path_factory.mktemp("fast") / "model"
    cgad.Detector("fast").fit(timed(plant(1500, seed=0))).save(folder)
    return folder


@pytest.fixture
def run_cli(capsys):
    """Run a command in this process, and give its exit code, output and error output."""
    from cgad.cli import main

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main(args=[str(arg) for arg in args])
        return stop.value.code, *capsys.readouterr()

    return run
