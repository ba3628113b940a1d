"""Handing jobs to this process, to local processes or to a Dask cluster."""

import os
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, replace
from typing import Any, Self

from cgad.config import Config
from cgad.core import progress
from cgad.fleet.cluster import on_cluster
from cgad.fleet.gpus import WORKERS_PER_GPU, Gpu, gpus_for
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
    gpus: tuple[Gpu, ...] = ()
    """Each local process sees one of these. They also limit how many there are by default."""

    def for_training(self, configs: Sequence[Config]) -> Self:
        """These workers, spread over this machine's GPUs if some of the settings train on one."""
        if self.scheduler is not None or self.jobs == 1:
            return self
        return replace(self, gpus=gpus_for(configs))

    def run(self, jobs: Sequence[Job], description: str) -> Finished:
        """Give each job's position and outcome as soon as it ends."""
        if not jobs:
            return
        if self.scheduler is not None:
            finished = on_cluster(jobs, self.scheduler)
        elif self.jobs == 1:
            finished = enumerate(map(attempt, jobs))
        else:
            finished = _on_cores(jobs, self.jobs, self.gpus)
        with progress.task(description, len(jobs)) as advance:
            for item in finished:
                advance(1)
                yield item


def _on_cores(jobs: Sequence[Job], processes: int | None, gpus: Sequence[Gpu]) -> Finished:
    """Each process is a pool of its own, since a death breaks every job of its pool."""
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    if processes is None:
        processes = min(cpu_count(), WORKERS_PER_GPU * len(gpus)) if gpus else cpu_count()
    processes = min(processes, len(jobs))
    threads = str(max(1, cpu_count() // processes))
    limits = {f"{library}_NUM_THREADS": threads for library in THREAD_LIMITS}
    limits = {name: os.environ.get(name, limit) for name, limit in limits.items()}
    waiting, deaths = deque(range(len(jobs))), Counter[int]()

    def new_pool(worker: int) -> Any:
        gpu = gpus[worker % len(gpus)] if gpus else None
        variables = limits if gpu is None else limits | {"CUDA_VISIBLE_DEVICES": gpu}
        return ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=variables)

    pools = [new_pool(worker) for worker in range(processes)]
    running: dict[Future[Outcome], tuple[int, int]] = {}
    idle = deque(range(processes))
    try:
        while waiting or running:
            while waiting and idle:
                try:
                    future = pools[idle[0]].submit(attempt, jobs[waiting[0]])
                except BrokenExecutor:  # It died in its last job, or since.
                    pools[idle[0]].shutdown()
                    pools[idle[0]] = new_pool(idle[0])
                    continue
                running[future] = waiting.popleft(), idle.popleft()
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            at, worker = running.pop(future)
            idle.append(worker)
            if not isinstance(future.exception(), BrokenExecutor):
                yield at, future.result()
                continue
            deaths[at] += 1
            if deaths[at] < TRIES:
                waiting.append(at)
            else:
                yield at, Outcome(error=LOST)
    finally:
        for _, worker in running.values():
            pools[worker].shutdown(kill_workers=True)
        for worker in idle:
            pools[worker].shutdown()
