"""Putting a SLURM job back in the queue when its wall time is nearly over.

``#SBATCH --signal=USR1@120`` has SLURM warn every task. Nothing has to be saved then: the run
folder always holds the last finished epoch, from which the restarted job goes on.
"""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cgad.core import files, notes
from cgad.errors import CgadError

MARKER = ".requeued"
"""Lists what the folder held when the job was last requeued."""
SCONTROL_SECONDS = 60
"""Six times SLURM's default MessageTimeout, after which scontrol gives up by itself."""


def restarted() -> bool:
    """Whether this job has run before, and was requeued."""
    return os.environ.get("SLURM_RESTART_COUNT", "0") not in ("", "0")


@contextmanager
def requeueing(folder: Path | None, global_zero: bool) -> Iterator[None]:
    """Answer SIGUSR1, unless the program does. Rank 0 requeues, and the others must live on."""
    if (
        folder is None
        or "SLURM_JOB_ID" not in os.environ
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGUSR1) != signal.SIG_DFL
    ):
        yield
        return

    def on_warning(*_: object) -> None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # One request is enough.
        _requeue(folder)

    signal.signal(signal.SIGUSR1, on_warning if global_zero else signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_DFL)
    if global_zero:
        (folder / MARKER).unlink(missing_ok=True)


def _requeue(folder: Path) -> None:
    """Training goes on until SLURM ends it, so a failure here is only a note."""
    job, marker = _job_id(), folder / MARKER
    work = sorted([*folder.glob("run*/graph*.json"), *folder.glob("run*/*/last.ckpt")])
    stored = repr([job, *((path.name, path.stat().st_mtime_ns) for path in work)])
    try:
        if marker.exists() and marker.read_text(errors="replace") == stored:
            notes.note(
                f"Job {job} is not requeued again: it finished no graph and no epoch since the "
                "last time, and so would never end. Give it a longer --time."
            )
            return
        with files.replacing(marker) as draft:
            draft.write_text(stored)
        notes.inform(f"The wall time is nearly over. Requeueing job {job}.")
        subprocess.run(
            ["scontrol", "requeue", job], capture_output=True, check=True, timeout=SCONTROL_SECONDS
        )
    except (OSError, CgadError, subprocess.SubprocessError) as error:
        said = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()
        notes.note(f"Job {job} cannot be requeued: {said or error}. Submit it again with --resume.")


def _job_id() -> str:
    """One task of an array has the id of the whole array, which would requeue them all."""
    if "SLURM_ARRAY_JOB_ID" in os.environ and "SLURM_ARRAY_TASK_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ["SLURM_JOB_ID"]
