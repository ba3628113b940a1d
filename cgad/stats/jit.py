"""The decorator of every function that numba compiles."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(signature: str | None = None, **options: Any) -> Callable[[Function], Function]:
    """``numba.njit``, with the machine code kept on disk if there is a place for it.

    numba tries ``NUMBA_CACHE_DIR``, the package's folder and the user's cache, and raises on import
    if it can write to none. The function is then compiled anew in each process. The temporary
    folder is no way out: the cache holds pickles, which another user could plant there.

    Other threads run meanwhile, as they do during numpy's own loops.
    """

    options.setdefault("nogil", True)

    def decorate(function: Function) -> Function:
        jit = numba.njit(signature, cache=_can_cache(function), **options)
        return cast(Function, jit(function))

    return decorate


def readable(dtype: str, dimensions: int) -> str:
    """For a signature, an array that is only read: of any layout, and read-only or not."""
    return f"Array({dtype}, {dimensions}, 'A', readonly=True)"


def check_memory(memory: Any, shape: tuple[int, ...]) -> None:
    """Compiled loops index without a check, and their memory may come from a stored state."""
    if memory.shape != shape:
        raise ValueError("the state of the stream does not match the model")


def _can_cache(function: Callable[..., Any]) -> bool:
    try:
        numba.njit(cache=True)(function)  # Without a signature nothing is compiled yet.
    except RuntimeError:
        _warn_once()
        return False
    return True


@cache
def _warn_once() -> None:
    logging.getLogger("cgad").warning(
        "There is no writable folder for compiled code, so every start compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder of your own."
    )
