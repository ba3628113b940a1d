"""Handing jobs to this process, to local processes or to a Dask cluster."""

import os
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from cgad import notes, progress
from cgad.errors import CgadError
from cgad.fleet.jobs import LOST, Job, Outcome, attempt

TRIES = 2
IDLE_SECONDS = 60
"""After this a local worker ends by itself, so that none outlives a killed command."""
THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")

Finished = Iterator[tuple[int, Outcome]]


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
            finished = _on_cluster(jobs, self.scheduler)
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


def _on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """One job per worker at a time: Dask blames a worker's death on all that it was given."""
    try:
        import distributed
    except ImportError:
        raise CgadError("A cluster needs Dask. Install it: pip install 'cgad[dask]'.") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CgadError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address, or leave "
            "out --scheduler to use this machine."
        ) from error
    waiting, running = deque(range(len(jobs))), {}
    with client, notes.collect():
        while waiting or running:
            if client.status != "running":
                raise CgadError(
                    f"The connection to the scheduler at {address} was lost. What is finished is "
                    "kept: run the command again."
                )
            workers = len(client.nthreads())
            if not workers:
                notes.note(f"The cluster at {address} has no worker. Waiting for one.")
            while waiting and len(running) < max(workers, 1):
                at = waiting.popleft()
                running[client.submit(attempt, jobs[at], pure=False)] = at
            try:
                done = distributed.wait(list(running), 5, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in done:
                yield running.pop(future), _collect(future)


def _collect(future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return Outcome(error=LOST)
    except Exception as error:
        return Outcome(
            error=f"The cluster could not run it ({type(error).__name__}: {error}). The "
            "scheduler and every worker need the same version of cgad."
        )
