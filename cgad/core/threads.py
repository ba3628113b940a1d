"""Letting the stages of a long file's way work at the same time."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")
_END: Any = object()


@contextmanager
def ahead(items: Iterable[Item], most: int = 2) -> Iterator[Iterator[Item]]:
    """The same items and errors in the same order, made in a thread up to ``most`` items ahead.

    That gains as much as the work lets go of the interpreter, as Arrow and the compiled loops do.
    The first item is made in this thread, where an interrupt can stop a long start.
    """
    source, pool = iter(items), ThreadPoolExecutor(1, "cgad")
    waiting: deque[Future[Item]] = deque()

    def made() -> Iterator[Item]:
        if (item := next(source, _END)) is _END:
            return
        step: Callable[[], Item] = partial(copy_context().run, lambda: next(source, _END))
        waiting.extend(pool.submit(step) for _ in range(most - 1))
        while item is not _END:
            waiting.append(pool.submit(step))
            yield item
            item = waiting[0].result()
            waiting.popleft()

    try:
        yield made()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        interrupted = _wait_for(waiting)
        pool.shutdown()
        if isinstance(source, Generator):
            source.close()
        if interrupted:
            raise KeyboardInterrupt


def _wait_for(futures: Iterable[Future[Item]]) -> bool:
    """Wait through any interrupt, since a source at work cannot be closed. Whether one came."""
    interrupted = False
    for future in futures:
        while not future.done():
            try:
                future.exception()
            except KeyboardInterrupt:
                interrupted = True
    return interrupted
