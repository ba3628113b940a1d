"""Sharing this machine's GPUs among local workers."""

import os
from collections.abc import Sequence

from cgad.config import Config

WORKERS_PER_GPU = 4
"""By default. A worker spends much of its time on the CPU, finding the graph, so one would leave
the GPU idle; but each holds a CUDA context of several hundred MB. Not tuned on a GPU."""

_NO_NETWORK = {"linear", "kde", "links", "ggm", "pca", "iforest", "mahalanobis", "zscore"}
"""Kinds of model that keep a worker per core, and need not import torch to learn that."""

Gpu = str | None
"""A worker's CUDA_VISIBLE_DEVICES. None leaves the variable as it is."""


def gpus_for(configs: Sequence[Config]) -> tuple[Gpu, ...]:
    """The GPUs that workers take in turn to train with these settings; none for the CPU."""
    neural = [
        config.training
        for config in configs
        if config.model.kind not in _NO_NETWORK and config.training.accelerator != "cpu"
    ]
    if not neural:
        return ()
    from cgad.training.hardware import gpu_count

    if not (count := gpu_count()):
        return ()
    if any(not isinstance(each.devices, int) for each in neural):
        return (None,)  # The settings name a GPU, by its number among all that are visible.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",") if visible else map(str, range(count))
    return tuple(name.strip() for name in names)[:count]  # CUDA stops at the first bad entry.
