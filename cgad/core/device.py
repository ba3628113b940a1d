"""The device on which trained networks score. Nothing here imports torch until one is checked."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

_DEVICE = ContextVar("scoring device", default="cpu")
_AS_IT_IS = nullcontext()
_LARGER = 32
"""A GPU wants few, large calls, where a CPU wants blocks that fit its cache. At this factor the
forecaster's largest tensor takes 1.4 GB for 500 signals."""


def scoring_device() -> str:
    return _DEVICE.get()


def scoring_on(device: str) -> AbstractContextManager[None]:
    """Within this, and in this thread only, networks score on ``device``."""
    return _AS_IT_IS if device == _DEVICE.get() else _moved(device)


@contextmanager
def _moved(device: str) -> Iterator[None]:
    token = _DEVICE.set(device)
    try:
        yield
    finally:
        _DEVICE.reset(token)


def block_size(on_cpu: int) -> int:
    """How much to hand to a network at once."""
    return on_cpu if scoring_device() == "cpu" else on_cpu * _LARGER
