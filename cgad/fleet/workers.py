"""Handing jobs to this process, to local processes or to a Dask cluster."""

import os
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from cgad.core import progress
from cgad.fleet.cluster import on_cluster
from cgad.fleet.jobs import LOST, Finished, Job, Outcome, attempt

TRIES = 2
IDLE_SECONDS = 60
"""After this a local worker ends by itself, so that none outlives a killed command."""
THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


@dataclass(frozen=True)
class Workers:
    """Where jobs run."""

    jobs: int | None = None
    """Local processes: one per core by default, and none but the caller's for 1."""
    scheduler: str | None = None
    """The address of a running Dask scheduler, used instead."""

    def run(self, jobs: Sequence[Job], description: str) -> Finished:
        """Give each job's position and outcome as soon as it ends."""
        if not jobs:
            return
        if self.scheduler is not None:
            finished = on_cluster(jobs, self.scheduler)
        elif self.jobs == 1:
            finished = enumerate(map(attempt, jobs))
        else:
            finished = _on_cores(jobs, self.jobs)
        with progress.task(description, len(jobs)) as advance:
            for item in finished:
                advance(1)
                yield item


def _on_cores(jobs: Sequence[Job], processes: int | None) -> Finished:
    """Each process is a pool of its own, since a death breaks every job of its pool."""
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    processes = min(processes or cpu_count(), len(jobs))
    threads = str(max(1, cpu_count() // processes))
    limits = {f"{library}_NUM_THREADS": threads for library in THREAD_LIMITS}
    limits = {name: os.environ.get(name, limit) for name, limit in limits.items()}
    waiting, deaths = deque(range(len(jobs))), Counter[int]()
    running: dict[Future[Outcome], tuple[int, Any]] = {}
    idle: list[Any] = []
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                pool = (
                    idle.pop() if idle else ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=limits)
                )
                try:
                    future = pool.submit(attempt, jobs[waiting[0]])
                except BrokenExecutor:  # It died between two jobs.
                    continue
                running[future] = waiting.popleft(), pool
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            at, pool = running.pop(future)
            if not isinstance(future.exception(), BrokenExecutor):
                idle.append(pool)
                yield at, future.result()
                continue
            pool.shutdown()
            deaths[at] += 1
            if deaths[at] < TRIES:
                waiting.append(at)
            else:
                yield at, Outcome(error=LOST)
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown()
