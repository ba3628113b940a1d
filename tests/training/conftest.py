import pytest

from cgad.cli import main
from tests.plants import FAULT, faulty, plant


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """A working folder that holds normal.csv and the labelled new.csv."""
    monkeypatch.chdir(tmp_path)
    plant(400, seed=0).to_csv("normal.csv", index=False)
    new = faulty().assign(truth=0)
    new.iloc[FAULT, -1] = 1
    new.to_csv("new.csv", index=False)
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line in this process, and give its status, output and messages."""

    def run(line):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(args=line.split())
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def interrupt(monkeypatch):
    """Press Ctrl+C once, just after the checkpoint of the given epoch."""
    from cgad.training.checkpoint_logger import RunLogger

    def arm(epoch, network=None):
        save = RunLogger.save

        def saving(self, which, checkpoint):
            save(self, which, checkpoint)
            due = which == "last.ckpt" and checkpoint["epoch"] + 1 == epoch
            if due and network in (None, self.name):
                monkeypatch.setattr(RunLogger, "save", save)
                raise KeyboardInterrupt

        monkeypatch.setattr(RunLogger, "save", saving)

    return arm


@pytest.fixture
def searches(monkeypatch):
    """One entry for each time that a graph is searched for in this process."""
    from cgad import discovery

    calls, find_graph = [], discovery.find_graph
    monkeypatch.setattr(discovery, "find_graph", lambda *args: calls.append(1) or find_graph(*args))
    return calls
