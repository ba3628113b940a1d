"""SLURM is imitated here: its variables, its signal and a mock of scontrol."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

import cgad
from cgad.training import slurm
from cgad.training.checkpoint_logger import RunLogger

TRAIN = "train normal.csv --out m --preset ae --set training.epochs=3"


@pytest.fixture
def job(tables, monkeypatch):
    for name, value in {"JOB_ID": "41", "JOB_NAME": "plant", "NTASKS": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)


@pytest.mark.parametrize("stray", ["hpc_ckpt_1.ckpt", "hpc_ckpt_old.ckpt"])
def test_another_programs_checkpoint_is_left_alone(job, run, stray):
    Path(stray).write_text("not ours")
    assert run(TRAIN)[0] == 0
    assert Path(stray).read_text() == "not ours"


@pytest.fixture
def scontrol(job, tables, monkeypatch):
    """A mock that comes first on the PATH. Gives a function that lists its calls."""
    (mock := tables / "bin/scontrol").parent.mkdir()
    mock.write_text('#!/bin/sh\necho "$@" >> calls\n')
    mock.chmod(0o755)
    monkeypatch.setenv("PATH", str(mock.parent), prepend=os.pathsep)
    Path("calls").touch()
    return lambda: Path("calls").read_text().splitlines()


@pytest.fixture
def wall_time(monkeypatch):
    """Warn of the wall time during the given epoch, and end the job there unless it may finish."""
    log = RunLogger.log

    def arm(epoch, ends=True):
        def logging(self, history):
            log(self, history)
            if history[-1]["epoch"] == epoch:
                assert callable(signal.getsignal(signal.SIGUSR1))
                signal.raise_signal(signal.SIGUSR1)
                signal.raise_signal(signal.SIGUSR1)
                if ends:
                    raise KeyboardInterrupt

        monkeypatch.setattr(RunLogger, "log", logging)

    return arm


@pytest.mark.parametrize("flag", ["", "--resume"])
def test_a_requeued_job_ends_as_an_unbroken_one(scontrol, wall_time, run, monkeypatch, flag):
    run(TRAIN.replace("--out m", "--out unbroken"))
    for restarts, epoch in enumerate([2, 3, None]):
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        wall_time(epoch)
        status, _, messages = run(f"{TRAIN} {flag}")
        assert (f"Resuming ae after epoch {restarts}" in messages) == bool(restarts)
    assert (status, scontrol()) == (0, ["requeue 41"] * 2)
    scores = [cgad.Detector.load(name).score("normal.csv").score for name in ("m", "unbroken")]
    np.testing.assert_array_equal(*scores)
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    assert not Path("m", slurm.MARKER).exists()


def test_a_job_that_gets_no_further_is_not_requeued_for_ever(scontrol, wall_time, run):
    wall_time(2)
    messages = [run(f"{TRAIN} --resume")[2] for _ in range(2)]
    assert (scontrol(), "longer --time" in messages[1]) == (["requeue 41"], True)


def test_only_its_own_task_of_an_array_is_requeued(scontrol, wall_time, run, monkeypatch):
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "41")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "7")
    wall_time(1)
    run(TRAIN)
    assert scontrol() == ["requeue 41_7"]


def test_a_refusal_is_told_and_training_goes_on(scontrol, wall_time, run):
    Path("bin/scontrol").write_text("#!/bin/sh\necho Requeue is disabled >&2; exit 1\n")
    wall_time(1, ends=False)
    status, _, messages = run(TRAIN)
    assert (status, "cannot be requeued: Requeue is disabled" in messages) == (0, True)


def test_other_ranks_ignore_the_warning_and_a_programs_own_handler_stays(scontrol, request):
    with slurm.requeueing(Path("m"), global_zero=False):
        assert signal.getsignal(signal.SIGUSR1) == signal.SIG_IGN
    heard = []
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append(1))
    request.addfinalizer(lambda: signal.signal(signal.SIGUSR1, before))
    with slurm.requeueing(Path("m"), global_zero=True):
        signal.raise_signal(signal.SIGUSR1)
    assert (heard, scontrol()) == ([1], [])
