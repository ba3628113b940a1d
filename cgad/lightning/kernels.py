"""Keeping clear of the half-precision kernels that a processor lacks."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch


def working_kernels() -> AbstractContextManager[object]:
    """A context in which every layer can train under the autocast that is in force.

    Under autocast torch hands an LSTM to oneDNN without asking whether the processor has
    bfloat16 kernels, and one without AVX-512 has none, or none for the backward pass. There
    oneDNN is switched off in favour of torch's own kernels. The backward pass follows the choice
    of the forward pass, so only that needs the context.
    """
    if torch.is_autocast_enabled("cpu") and not _trains_lstm():
        return torch.backends.mkldnn.flags(enabled=False, allow_tf32=None)
    return nullcontext()


@cache
def _trains_lstm() -> bool:
    try:
        with torch.random.fork_rng([]), torch.inference_mode(False), torch.enable_grad():
            torch.nn.LSTM(1, 1)(torch.ones(1, 1, 1))[0].sum().backward()
    except RuntimeError:
        return False
    return True
