"""SLURM is imitated here: its variables, its signal and a mock of scontrol."""

from pathlib import Path

import pytest

TRAIN = "train normal.csv --out m --preset ae --set training.epochs=2"


@pytest.fixture
def job(tables, monkeypatch):
    for name, value in {"JOB_ID": "41", "JOB_NAME": "plant", "NTASKS": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)


@pytest.mark.parametrize("stray", ["hpc_ckpt_1.ckpt", "hpc_ckpt_old.ckpt"])
def test_another_programs_checkpoint_is_left_alone(job, run, stray):
    Path(stray).write_text("not ours")
    assert run(TRAIN)[0] == 0
    assert Path(stray).read_text() == "not ours"
