import os
import sys
from functools import partial

import pytest

from cgad.core import notes
from cgad.errors import CgadError
from cgad.fleet.jobs import LOST
from cgad.fleet.workers import Workers


def outcomes(workers, jobs):
    return [outcome for _, outcome in sorted(workers.run(jobs, "test"), key=lambda pair: pair[0])]


def test_errors_and_notes_are_handed_back_and_not_logged(caplog):
    jobs = [partial(int, "x"), partial(notes.note, "mind this"), partial(int, "3")]
    broken, noted, plain = outcomes(Workers(1), jobs)
    assert broken.error.startswith("ValueError")
    assert noted.notes == ("mind this",)
    assert (plain.value, plain.error) == (3, None)
    assert not caplog.records


def test_a_dying_process_costs_only_its_own_job(tmp_path):
    def die_once():
        if not (tmp_path / "tried").exists():
            (tmp_path / "tried").touch()
            os._exit(1)
        return "second try"

    jobs = [partial(os._exit, 1), die_once, os.getpid, partial(int, "3")]
    fatal, unlucky, elsewhere, plain = outcomes(Workers(2), jobs)
    assert fatal.error == LOST
    assert (unlucky.value, plain.value) == ("second try", 3)
    assert elsewhere.value not in (None, os.getpid())


def test_a_cluster_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(CgadError, match=r"cgad\[dask\]"):
        outcomes(Workers(scheduler="tcp://127.0.0.1:1"), [os.getpid])
