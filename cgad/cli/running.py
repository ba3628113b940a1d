"""What the commands that run until they are stopped share."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from cgad.errors import ConfigError


@contextmanager
def on_stop(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Call the handler on SIGINT, SIGTERM or SIGHUP, unless that is ignored, as under nohup."""
    numbers = {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    before = [signal.signal(number, handler) for number in heeded]
    try:
        yield
    finally:
        for number, earlier in zip(heeded, before, strict=True):
            signal.signal(number, earlier)


def duration(text: str, option: str) -> int:
    """An option's duration in microseconds."""
    from cgad.monitor.config import length

    try:
        return length(text)
    except ValueError as error:
        raise ConfigError(f"Bad value {text!r} for {option}: {error}.") from None
