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


@pytest.fixture(scope="session")
def shared_data():
    """The folder of the public data sets. Tests that need it skip without it."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CGAD_DATA", beside))
    if not (folder / "tep").is_dir():
        pytest.skip("the public data sets are not here; set CGAD_DATA to their folder")
    return folder
