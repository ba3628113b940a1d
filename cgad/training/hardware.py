"""Checking that the machine has the devices and kernels that a configuration asks for."""

from contextlib import AbstractContextManager, nullcontext

import torch

from cgad.config.training import TrainingConfig
from cgad.errors import ConfigError


def choose_accelerator(config: TrainingConfig) -> str:
    """``cpu`` or ``cuda``, or a ConfigError if this machine cannot do what is asked."""
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if config.accelerator == "cuda" and not gpus:
        raise ConfigError(
            f"training.accelerator is cuda, but torch {torch.__version__} finds no CUDA device. "
            "Install a CUDA build of torch, or set training.accelerator to auto or cpu."
        )
    if config.accelerator == "cpu" or not gpus:
        if config.precision == "16-mixed":
            raise ConfigError(
                "training.precision 16-mixed needs CUDA. On the CPU use bf16-mixed or 32-true."
            )
        return "cpu"
    if config.devices > gpus:
        raise ConfigError(
            f"training.devices is {config.devices}, but torch finds {gpus} CUDA device(s). "
            "Lower it, or check CUDA_VISIBLE_DEVICES."
        )
    return "cuda"


def working_kernels(accelerator: str, precision: str) -> AbstractContextManager[object]:
    """A context in which every layer can train at this precision.

    Under autocast torch hands an LSTM to oneDNN without asking whether the processor has
    bfloat16 kernels, and one without AVX-512 has none, or none for the backward pass. So a
    tiny LSTM is tried, and if it fails oneDNN is switched off in favour of torch's own kernels.
    """
    if accelerator == "cpu" and precision != "32-true":
        try:
            with torch.random.fork_rng([]), torch.enable_grad(), torch.autocast("cpu"):
                torch.nn.LSTM(1, 1)(torch.ones(1, 1, 1))[0].sum().backward()
        except RuntimeError:
            return torch.backends.mkldnn.flags(enabled=False, allow_tf32=None)
    return nullcontext()
