"""Two fits in one script, under torchrun itself."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cgad
from cgad.errors import ConfigError

# torchrun's store would listen on every address. It shares one that its process already serves.
TORCHRUN = """
import socket, sys
from torch.distributed import TCPStore, run

listener = socket.create_server(("127.0.0.1", 0))
port = listener.getsockname()[1]
store = TCPStore(
    "127.0.0.1", port, is_master=True, multi_tenant=True, master_listen_fd=listener.detach()
)
run.main(["--master-addr=127.0.0.1", f"--master-port={port}", *sys.argv[1:]])
"""
SCRIPT = """
import os, time
import cgad

for late in range(3):  # Nobody, then each rank in turn, has work to do before the fit.
    if os.environ["RANK"] == str(late - 1):
        time.sleep(1)
    training = {"devices": 2, "epochs": 1, "batch_size": 30}
    cgad.Detector("ae", {"training": training, "seed": late}).fit("normal.csv").save(f"m{late}")
"""


def test_fits_follow_each_other_with_work_in_between(tables):
    Path("fits.py").write_text(SCRIPT)
    variables = os.environ | {"GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]}
    command = [sys.executable, "-c", TORCHRUN, "--nproc-per-node=2", "fits.py"]
    with subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True) as launcher:
        try:
            messages = launcher.communicate(timeout=300)[1]
        finally:
            launcher.terminate()  # It takes its workers with it.
    assert launcher.returncode == 0, messages
    for seed in range(3):
        alone = cgad.Detector("ae", {"training": {"epochs": 1, "batch_size": 60}, "seed": seed})
        pair = cgad.Detector.load(f"m{seed}")
        expected = alone.fit("normal.csv").score("normal.csv").score
        np.testing.assert_allclose(pair.score("normal.csv").score, expected, atol=0.01)


def test_a_rank_without_an_address_is_a_clear_error(tables, monkeypatch):
    monkeypatch.setenv("RANK", "0")
    monkeypatch.setenv("WORLD_SIZE", "2")
    monkeypatch.delenv("MASTER_ADDR", raising=False)
    with pytest.raises(ConfigError, match="MASTER_ADDR is not"):
        cgad.Detector("ae", {"training.devices": 2}).fit("normal.csv")
