"""One piece of work, run so that its failure costs no other."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cgad.config import Config
from cgad.core import notes
from cgad.errors import CgadError, ConfigError

Job = Callable[[], Any]
"""It may run on another machine, and more than once."""

LOST = "Its worker process died each time that it was tried. It may need more memory."

# Seeds of torch are shared by a process, so jobs in threads of one worker must take turns.
_lock = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """What a job gave, or why it failed."""

    value: Any = None
    error: str | None = None
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    """Processor time."""


Finished = Iterator[tuple[int, Outcome]]
"""The position and the outcome of each job, in the order in which they end."""


def _drop_record(record: logging.LogRecord) -> bool:
    return False


def attempt(job: Job) -> Outcome:
    """Run a job. Its notes and its error are handed back, not shown or raised."""
    with _lock, notes.collect() as remarks:
        began, value, error = time.process_time(), None, None
        notes.logger.addFilter(_drop_record)
        try:
            value = job()
        except CgadError as cause:
            error = str(cause)
        except Exception as cause:
            error = f"{type(cause).__name__}: {cause}"
        finally:
            notes.logger.removeFilter(_drop_record)
        return Outcome(value, error, tuple(remarks), time.process_time() - began)


def check_single_device(config: Config) -> None:
    if config.training.distributed:
        raise ConfigError(
            "Here each model trains on one device. Leave out training.devices, nodes and "
            "strategy, and spread the models with --jobs or --scheduler. Local workers take "
            "every GPU that CUDA_VISIBLE_DEVICES leaves them."
        )


def check_shared(folder: Path) -> None:
    """In a job: refuse to write to a folder that the caller would never see."""
    if not folder.is_dir():
        raise CgadError(
            f"The worker cannot see {folder}. Every machine needs the data and the output "
            "folder under the same paths."
        )
