"""Keeping every layer working in half precision."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import torch
from torch import Tensor


@contextmanager
def working_kernels(windows: Tensor) -> Iterator[None]:
    """A context in which every layer can train on these windows, under any autocast in force.

    Windows of half precision get an autocast too, as densities are worked out in single precision
    and what is drawn from them goes back into the layers.

    Under autocast torch hands an LSTM to oneDNN without asking whether the processor has
    bfloat16 kernels, and one without AVX-512 has none, or none for the backward pass. There
    oneDNN is switched off in favour of torch's own kernels. The backward pass follows the choice
    of the forward pass, so only that needs the context.
    """
    with ExitStack() as stack:
        if windows.dtype in (torch.bfloat16, torch.float16):
            stack.enter_context(torch.autocast(windows.device.type, windows.dtype))
        if torch.is_autocast_enabled("cpu") and not _trains_lstm(torch.get_autocast_dtype("cpu")):
            stack.enter_context(torch.backends.mkldnn.flags(enabled=False, allow_tf32=None))
        yield


@cache
def _trains_lstm(half: torch.dtype) -> bool:
    try:
        with torch.random.fork_rng([]), torch.inference_mode(False), torch.enable_grad():
            layer, rows = torch.nn.LSTM(1, 1).float(), torch.ones(1, 1, 1).float()
            with torch.autocast("cpu", half):
                layer(rows)[0].sum().backward()
    except RuntimeError:
        return False
    return True
