import os
import signal
import socket

import pandas as pd
import pytest

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


class KillMidway(distributed.SchedulerPlugin):
    """Kills the worker that has just been handed the third job."""

    def __init__(self, cluster):
        self.scheduler, self.handed, self.killed = cluster.scheduler, [], None
        self.pids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing":
            self.handed.append(key)
            if len(self.handed) == 3:
                os.kill(self.pids[self.scheduler.tasks[key].processing_on.address], signal.SIGKILL)
                self.killed = key


@pytest.fixture
def cluster(tmp_path):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path / "dask",
    ) as running:
        yield running


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, pumps, run_cli, tmp_path):
    normal, new = pumps
    killer = KillMidway(cluster)
    cluster.scheduler.add_plugin(killer)
    places = {"far": ("--scheduler", cluster.scheduler_address), "near": ("--jobs", 1)}
    tables = {}
    for name, where in places.items():
        fleet, scores, results = (tmp_path / name / part for part in ("fleet", "scores", "results"))
        for command in (
            ("fleet", "train", *normal, "--preset", "fast", "--out", fleet),
            ("fleet", "score", fleet, *new, "--out", scores),
            ("benchmark", "--preset", "fast", "--dataset", "qiu", "--out", results),
        ):
            code, tables[name], said = run_cli(*command, *where)
            assert code == 0, said
    assert killer.handed.count(killer.killed) == 2
    assert tables["far"] == tables["near"]
    written = sorted(path.relative_to(tmp_path / "near") for path in tmp_path.glob("near/**/*.csv"))
    assert len(written) == 2 + 2 * len(new)
    for path in written:
        pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name / path) for name in places))


def test_a_scheduler_that_does_not_answer_is_named(run_cli, tmp_path):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # Held, but not listening.
        for scheme in ("tcp", "tpc"):
            address = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
            options = ("--dataset", "qiu", "--out", tmp_path, "--scheduler", address)
            code, _, said = run_cli("benchmark", *options)
            assert (code, f"Cannot reach a Dask scheduler at {address}" in said) == (2, True)
