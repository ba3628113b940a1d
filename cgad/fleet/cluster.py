"""Running jobs on a Dask cluster that someone else has started."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

from cgad.core import notes
from cgad.errors import CgadError
from cgad.fleet.jobs import LOST, Finished, Job, Outcome, attempt

POLL_SECONDS = 5
"""How often to look for workers that have joined."""


def on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    try:
        from distributed import Client
        from distributed.comm import parse_address, registry
    except ImportError:
        raise CgadError("A cluster needs Dask. Install it: pip install 'cgad[dask]'.") from None
    try:
        registry.get_backend(parse_address(address)[0])  # A client would hang on a bad scheme.
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise CgadError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address, or leave "
            "out --scheduler to use this machine."
        ) from error
    try:
        with client, client.as_current():
            yield from _submit(client, jobs)
    except (OSError, CancelledError) as error:
        raise CgadError(
            f"The connection to the scheduler at {address} was lost. What is finished is kept: "
            "run the command again."
        ) from error


def _submit(client: Any, jobs: Sequence[Job]) -> Finished:
    """One job per worker at a time, since Dask blames a worker's death on all that it was given."""
    from distributed import wait

    waiting, warned = deque(range(len(jobs))), False
    running: dict[Any, int] = {}
    while waiting or running:
        if client.status != "running":
            raise ConnectionError(client.status)
        workers = len(client.nthreads())
        if not workers and not warned:
            notes.note("The cluster has no worker. Waiting for one.")
        warned = not workers
        while waiting and len(running) < max(workers, 1):
            at = waiting.popleft()
            running[client.submit(attempt, jobs[at], pure=False)] = at
        try:
            done = wait(list(running), POLL_SECONDS, "FIRST_COMPLETED").done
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
    except (OSError, CancelledError):
        raise
    except Exception as error:
        return Outcome(
            error=f"The cluster could not run it ({type(error).__name__}: {error}). The "
            "scheduler and every worker need the same version of cgad."
        )
