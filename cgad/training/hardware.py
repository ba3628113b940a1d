"""Checking that the machine has the devices that a configuration asks for."""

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
