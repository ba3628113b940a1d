import os
import shutil
import subprocess
from concurrent.futures import Future

import pytest

from cgad.monitor.retraining import trainer
from tests.monitor.helpers import Rig


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """Makes a ``Rig``. It trains within the round, so that each test takes one course."""

    def at_once(self, job):
        (future := Future()).set_result(trainer.train(job))
        return future

    monkeypatch.setattr(trainer.Trainer, "_submit", at_once)
    made = []

    def make(**settings):
        made.append(Rig(tmp_path, **settings))
        return made[-1]

    yield make
    for each in made:
        each.stop()


@pytest.fixture(scope="session")
def program():
    """Finds a server's program, or skips the test."""

    def find(name):
        if not (path := shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")):
            pytest.skip(f"{name} is not installed; .ci/run fetches Debian's packages")
        return path

    return find


@pytest.fixture
def launch(tmp_path):
    """Starts a process, which is killed when the test ends. Its output goes to NAME.log."""
    started = []

    def start(name, *command):
        with (tmp_path / f"{name}.log").open("ab") as log:
            started.append(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def certificates(program, tmp_path):
    """A certificate for 127.0.0.1 that vouches for itself, and its key."""
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    files = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *make.split(), *files], check=True, capture_output=True)
    return certificate, key
