"""The devices and switches of torch that a configuration asks for."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

import torch

from cgad.config.training import TrainingConfig
from cgad.core.process_state import environment
from cgad.errors import ConfigError


def gpu_count() -> int:
    """How many GPUs torch can use. Asking opens a context on none."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def choose_accelerator(config: TrainingConfig) -> str:
    """``cpu`` or ``cuda``, or a ConfigError if this machine cannot do what is asked."""
    gpus = gpu_count()
    if config.accelerator == "cuda" and not gpus:
        raise ConfigError(
            f"training.accelerator is cuda, but torch {torch.__version__} finds no CUDA device. "
            "Install a CUDA build of torch, or set training.accelerator to auto or cpu."
        )
    if config.accelerator == "cpu" or not gpus:
        if not isinstance(config.devices, int):
            why = "training.accelerator is cpu" if gpus else "torch finds no CUDA device"
            raise ConfigError(
                f"training.devices lists the GPUs {list(config.devices)}, but {why}. "
                "For processes on the CPU give their number."
            )
        if config.precision == "16-mixed":
            raise ConfigError(
                "training.precision 16-mixed needs CUDA. On the CPU use bf16-mixed or 32-true."
            )
        return "cpu"
    if (last := max(config.device_indices)) >= gpus:
        raise ConfigError(
            f"training.devices needs GPU {last}, but torch finds {gpus} CUDA device(s), numbered "
            "from 0. Change it, or check CUDA_VISIBLE_DEVICES."
        )
    return "cuda"


def own_gpu(config: TrainingConfig, rank: int) -> AbstractContextManager[object]:
    """A context in which this rank's GPU is the current one, so that no other gets a context."""
    return torch.cuda.device(config.device_indices[rank % config.processes_per_node])


@contextmanager
def torch_settings(accelerator: str, config: TrainingConfig) -> Iterator[None]:
    """Set torch's global switches for one training, and then put them back."""
    with ExitStack() as stack:
        if config.deterministic:
            stack.enter_context(_deterministic())
        if accelerator == "cuda":
            rank = torch.distributed.get_rank() if config.distributed else 0
            stack.enter_context(own_gpu(config, rank))
            if config.tf32 is not None:
                stack.enter_context(_tf32(config.tf32))
        yield


@contextmanager
def _deterministic() -> Iterator[None]:
    enabled = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark = torch.backends.cudnn.benchmark
    workspace = "CUBLAS_WORKSPACE_CONFIG"  # cuBLAS repeats itself only with a fixed workspace.
    try:
        torch.use_deterministic_algorithms(True)
        torch.backends.cudnn.benchmark = False
        with environment({workspace: os.environ.get(workspace, ":4096:8")}):
            yield
    except RuntimeError as error:
        if "use_deterministic_algorithms" not in str(error):
            raise
        raise ConfigError(
            f"training.deterministic cannot be met: {str(error).split(', but')[0]}. "
            "Turn it off, or set training.accelerator to cpu."
        ) from error
    finally:
        torch.use_deterministic_algorithms(enabled, warn_only=warn_only)
        torch.backends.cudnn.benchmark = benchmark


@contextmanager
def _tf32(allowed: bool) -> Iterator[None]:
    """Set the older switches, which Lightning reads, and restore ``fp32_precision`` as well.

    The older ones overwrite it, and raise when read if the caller has set it alone.
    """
    backends: Any = torch.backends
    owners = []
    if hasattr(backends.cudnn, "conv"):  # From torch 2.9.
        owners = [backends.cuda.matmul, backends.mkldnn.matmul]
        owners += [backends.cudnn.conv, backends.cudnn.rnn]
    newer = [owner.fp32_precision for owner in owners]
    matmul, cudnn = "highest", True
    with suppress(RuntimeError):
        matmul = torch.get_float32_matmul_precision()
    with suppress(RuntimeError):
        cudnn = backends.cudnn.allow_tf32
    try:
        torch.set_float32_matmul_precision("high" if allowed else "highest")
        backends.cudnn.allow_tf32 = allowed
        yield
    finally:
        torch.set_float32_matmul_precision(matmul)
        backends.cudnn.allow_tf32 = cudnn
        for owner, precision in zip(owners, newer, strict=True):
            owner.fp32_precision = precision


def calibration_device(config: TrainingConfig) -> str:
    """Where ``calibrate_on_device`` puts the trained networks."""
    return f"cuda:{config.device_indices[0]}" if choose_accelerator(config) == "cuda" else "cpu"


def checked_device(device: object) -> str:
    """``cpu`` or ``cuda:N`` for a device that can score, or else a ConfigError."""
    if not (found := re.fullmatch(r"cpu|cuda(?::(\d{1,4}))?", name := str(device))):
        raise ConfigError(f"Networks cannot score on {name[:40]!r}. Give cpu, cuda or cuda:N.")
    if name == "cpu":
        return name
    if (index := int(found[1] or 0)) >= gpu_count():
        raise ConfigError(
            f"Scoring on {name} needs GPU {index}, but torch {torch.__version__} finds "
            f"{gpu_count()} CUDA device(s), numbered from 0. Choose another, or cpu."
        )
    return f"cuda:{index}"
