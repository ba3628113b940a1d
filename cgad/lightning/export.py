"""A module as a program of ``torch.export``, or as an ONNX model."""

import copy
import os
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from cgad.core import files
from cgad.errors import ConfigError
from cgad.lightning.windows import Batch

if TYPE_CHECKING:
    from cgad.lightning.module import DetectorModule

_BATCH = 3
"""The rows of the example. Tracing takes a size of 0 or 1 for a constant."""


class _Outputs(nn.Module):
    """A copy of the module to trace, so that the caller's keeps its mode, device and precision."""

    def __init__(self, module: "DetectorModule") -> None:
        super().__init__()
        # With frozen weights, tracing a linear layer compares strides, which bars some batch size.
        self.network = copy.deepcopy(module).cpu().float().requires_grad_()
        self.eval()

    def forward(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, ...]:
        return self.network._outputs(windows, seen)


def example(module: "DetectorModule") -> Batch:
    shape = _BATCH, module.history + 1, len(module.signals)
    return torch.zeros(shape, dtype=torch.float32), torch.ones(shape, dtype=torch.bool)


def to_program(module: "DetectorModule") -> torch.export.ExportedProgram:
    return torch.export.export(_Outputs(module), example(module), dynamic_shapes=_any_batch())


def to_onnx(
    module: "DetectorModule", path: Any, sample: Batch | None, options: dict[str, Any]
) -> Any:
    if not all(map(find_spec, ("onnx", "onnxscript"))):
        raise ConfigError("Export to ONNX needs an extra: pip install 'cgad[export]'.")
    traced = _Outputs(module)
    sample = example(module) if sample is None else module._own(sample)
    defaults: dict[str, Any] = {
        "input_names": ["windows", "seen"],
        "output_names": ["expected", "score"][: len(traced(*sample))],
        "dynamic_shapes": _any_batch(),
        "custom_translation_table": {torch.ops.aten.hypot.default: _hypot},
        "dynamo": True,
        "verbose": False,
    }
    program: Any = torch.onnx.export(traced, tuple(sample), **(defaults | options))
    if isinstance(path, str | os.PathLike):
        with files.replacing(path) as draft:
            draft.write_bytes(program.model_proto.SerializeToString())
    elif path is not None:
        path.write(program.model_proto.SerializeToString())
    return program


def _hypot(a: Any, b: Any) -> Any:
    """ONNX has no such operator."""
    from onnxscript import opset18 as op

    return op.Sqrt(op.Add(op.Mul(a, a), op.Mul(b, b)))


def _any_batch() -> tuple[dict[int, Any], ...]:
    batch = torch.export.Dim("batch")
    return {0: batch}, {0: batch}
